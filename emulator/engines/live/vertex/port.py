"""One end of a live link.

A message is written to the socket when the wire has room for its first bit, and the far end holds
it until its last bit is due. Deadlines are absolute, so a late timer does not slow the link down.

A session is the life of one connection. Whatever ends a session, the node hears PortDown before
PortUp, and PortUp before any frame of the next session.
"""

from functools import partial
from time import monotonic_ns

from meshmend.emulator.engines.driver import Driver
from meshmend.emulator.engines.live.protocol import (
    CutLink,
    Linked,
    Noticed,
    Queued,
    SharedSetup,
    Start,
)
from meshmend.emulator.engines.live.vertex.connections import (
    Connection,
    Envelope,
    frame_cap,
    read_envelope,
)
from meshmend.emulator.engines.live.vertex.reporter import Reporter
from meshmend.emulator.hardware.noise import NoisyPacket
from meshmend.emulator.hardware.wire import Wire
from meshmend.emulator.recording.records import Delivered
from meshmend.nodes.interface import FrameArrived, PortDown, PortUp
from meshmend.nodes.link.frames import (
    HEADER_BYTES,
    Address,
    Frame,
    Kind,
    pack_frame,
    unpack_frame,
    unpack_header,
)
from meshmend.nodes.link.retransmission import Send, SendBreak
from meshmend.nodes.network import framed
from meshmend.nodes.resources import Resource


class Port:
    def __init__(
        self,
        name: str,
        driver: "Driver[Port]",
        reporter: Reporter,
        start: Start,
        shared: SharedSetup,
    ) -> None:
        config = shared.config
        self._name = name
        self._driver = driver
        self._reporter = reporter
        self._real_bytes = config.real_bytes
        self._cap = frame_cap(config)
        count = driver.counter(Resource("link", start.vertex, name))
        self._wire = Wire(start.vertex, name, config, driver.card_out, count)
        self._wire.messages_sent = start.messages_sent.get(name, 0)
        if start.restarted:
            self._wire.clear()
        self._inward_latency_ns = config.network.links[name][start.vertex].latency_ns
        self._noise = shared.noise.get((start.vertex, name))
        if self._noise is not None:
            self._wire.add_noise(self._noise, start.noise_seeds[name])
        self._down = start.restarted  # as far as the node has been told
        self._connection: Connection | None = None
        self._session = 0  # until the first connection, for which messages wait in `_backlog`
        self._dead_through = -1  # nothing crosses in this session or an earlier one
        self._backlog: list[Envelope] = []

    def send(self, action: Send | SendBreak, charged_to: Address, now_ns: int) -> None:
        now_ns, latency_ns = monotonic_ns(), self._wire.latency_ns  # computing took time
        sent, packet = self._wire.send(action, charged_to, now_ns)
        if packet is None:
            assert isinstance(action, Send)
            # Where only lengths exist, zeros stand in for the body.
            data = pack_frame(action.frame).ljust(HEADER_BYTES + sent.rows * sent.columns, b"\0")
            before_noise = b""
        else:
            data, before_noise = packet.data, packet.sent
        self._reporter.report(Queued(sent, self._session), now_ns)
        due = sent.start_ns + latency_ns, sent.end_ns + latency_ns
        envelope = Envelope(sent.message, *due, charged_to, data, before_noise)
        if self._session:
            self._reporter.agenda.at(sent.start_ns, partial(self._write, self._session, envelope))
        else:
            self._backlog.append(envelope)

    def _write(self, session: int, envelope: Envelope) -> None:
        if session > self._dead_through and self._connection is not None:
            self._reporter.flush()  # so the controller knows of all that leaves, even after a kill
            if not self._connection.writer.is_closing():
                self._connection.writer.write(envelope.pack())

    async def serve(self, connection: Connection, session: int) -> None:
        """Take up a new session, and receive until it ends."""
        if session <= max(self._session, self._dead_through):
            connection.close()
            return
        self._take_up(connection, session)
        while True:
            self._reporter.settle()
            try:
                envelope = await read_envelope(connection.reader, self._cap)
            except (EOFError, OSError):
                break
            if self._driver.card_in.bits_per_second:
                reach_card = partial(self._reach_card, session, envelope)
                self._reporter.agenda.at(envelope.first_bit_ns, reach_card)
            else:
                deliver = partial(self._deliver, session, envelope)
                self._reporter.agenda.at(envelope.last_bit_ns, deliver)
        self._lose(session, monotonic_ns() + self._inward_latency_ns)  # the reset has to travel
        self._reporter.settle()

    def _take_up(self, connection: Connection, session: int) -> None:
        if self._session:
            self._notice_loss(self._session)  # an outage too short to time out still lost frames
            self._wire.clear()
        self._connection, self._session = connection, session
        for envelope in self._backlog:
            self._write(session, envelope)
        self._backlog.clear()
        if self._down:
            self._down = False
            self._reporter.report(Noticed(self._name, session, up=True))
            self._driver.handle(PortUp(self._name), monotonic_ns())
        self._reporter.report(Linked(self._name, session))

    def cut(self, cut: CutLink) -> None:
        self._lose(cut.session, cut.timeout_at_ns)

    def _lose(self, session: int, noticed_at_ns: int) -> None:
        self._dead_through = max(self._dead_through, session)
        if self._session <= session and not self._down:
            self._wire.clear()
            self._reporter.set_timer(noticed_at_ns, partial(self._notice_loss, self._session))

    def _notice_loss(self, session: int) -> None:
        if session != self._session or self._down:
            return
        self._down, self._dead_through = True, max(self._dead_through, session)
        if self._connection is not None:
            self._connection.close()
            self._connection = None
        self._reporter.report(Noticed(self._name, session, up=False))
        self._driver.handle(PortDown(self._name), monotonic_ns())

    def _reach_card(self, session: int, envelope: Envelope) -> None:
        if session > self._dead_through:
            bits_ns = envelope.first_bit_ns, envelope.last_bit_ns
            operation = envelope.address.operation
            due_ns = self._driver.card_in.received_ns(
                *bits_ns, self._wire_bytes(envelope), operation, operation in self._wire.reads
            )
            self._reporter.agenda.at(due_ns, partial(self._deliver, session, envelope))

    def _deliver(self, session: int, envelope: Envelope) -> None:
        if session <= self._dead_through:
            return
        data, where = envelope.data, (self._name, self._wire.source, *envelope.address)
        record = Delivered(*where, envelope.number, self._wire_bytes(envelope))
        self._reporter.report(record)
        if self._noise is not None:
            packet = NoisyPacket(self._name, data, envelope.before_noise)
            self._driver.handle(packet, monotonic_ns(), record)
        else:
            self._driver.handle(FrameArrived(self._name, self._frame_in(data)), monotonic_ns())

    def _wire_bytes(self, envelope: Envelope) -> int:
        """The model's framing takes time and is counted, but is not written to the socket."""
        return framed(len(envelope.data)) if self._wire.connection else len(envelope.data)

    def _frame_in(self, data: bytes) -> Frame:
        if not self._real_bytes:
            frame, _checksum = unpack_header(data[:HEADER_BYTES])
            if frame.kind is Kind.DATA:
                return frame
        return unpack_frame(data)
