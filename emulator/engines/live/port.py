"""One end of a live link.

A message is written to the socket when the wire has room for its first bit, and the far end holds
it until its last bit is due. Deadlines are absolute, so a late timer does not slow the link down.

A session is the life of one connection. Whatever ends a session, the node hears PortDown before
PortUp, and PortUp before any frame of the next session.
"""

from functools import partial
from time import monotonic_ns
from typing import TYPE_CHECKING

from meshmend.emulator.engines.live.connections import (
    Connection,
    Envelope,
    frame_cap,
    read_envelope,
)
from meshmend.emulator.engines.live.protocol import Linked, Noticed, Queued, Sever
from meshmend.emulator.engines.wire import Sealed, Wire, body_bytes
from meshmend.emulator.results.records import Delivered, Sent
from meshmend.nodes.frames import (
    HEADER_BYTES,
    Address,
    Frame,
    Kind,
    pack_frame,
    unpack_frame,
    unpack_header,
)
from meshmend.nodes.signals import BytesArrived, FrameArrived, PortDown, PortUp, Send

if TYPE_CHECKING:
    from meshmend.emulator.engines.live.host import Host


class Port:
    def __init__(self, host: "Host", name: str) -> None:
        start, config = host.start, host.briefing.config
        self._host = host
        self._name = name
        self._real_bytes = config.real_bytes
        self._cap = frame_cap(config)
        links = config.network.links
        self._wire = Wire(start.vertex, name, links[start.vertex][name], host.card_out)
        self._inward_latency_ns = links[name][start.vertex].latency_ns
        self._noise = host.briefing.noise.get((start.vertex, name))
        if self._noise is not None:
            self._wire.add_noise(self._noise, start.noise_seeds[name])
        self._sent = start.messages_sent.get(name, 0)
        self._down = start.restarted  # as far as the node has been told
        self._connection: Connection | None = None
        self._session = 0  # until the first connection, for which messages wait in `_backlog`
        self._dead_through = -1  # nothing crosses in this session or an earlier one
        self._backlog: list[Envelope] = []

    def send(self, send: Send, address: Address) -> None:
        frame = send.frame
        if send.packet is not None:
            sealed = self._wire.through_noise(send)
        else:
            # Where only lengths exist, zeros stand in for the body.
            size = HEADER_BYTES + body_bytes(frame, real_bytes=self._real_bytes)
            sealed = Sealed(pack_frame(frame).ljust(size, b"\0"), 0, 0)
        what = frame.kind.name.lower(), frame.index, frame.rows, frame.columns
        self._queue(address, what, sealed, repeat=send.repeat)

    def send_break(self, address: Address) -> None:
        self._queue(address, ("break", 0, 0, 0), Sealed(b"", 0, 0), repeat=False)

    def _queue(
        self, address: Address, what: tuple[str, int, int, int], sealed: Sealed, *, repeat: bool
    ) -> None:
        wire, (data, parity, damaged), now_ns = self._wire, sealed, monotonic_ns()
        start_ns, end_ns = wire.occupy(now_ns, len(data))
        where = wire.source, wire.target, *address, self._sent
        record = Sent(*where, *what, len(data), parity, damaged, repeat, start_ns, end_ns)
        self._host.report(Queued(record, self._session), now_ns)
        due = start_ns + wire.latency_ns, end_ns + wire.latency_ns
        envelope = Envelope(self._sent, *due, address, data)
        self._sent += 1
        if self._session:
            self._host.agenda.at(start_ns, partial(self._write, self._session, envelope))
        else:
            self._backlog.append(envelope)

    def _write(self, session: int, envelope: Envelope) -> None:
        if session > self._dead_through and self._connection is not None:
            self._host.flush()  # so the engine knows of all that leaves, even after a kill
            if not self._connection.writer.is_closing():
                self._connection.writer.write(envelope.pack())

    async def serve(self, connection: Connection, session: int) -> None:
        """Take up a new session, and receive until it ends."""
        if session <= max(self._session, self._dead_through):
            connection.close()
            return
        self._take_up(connection, session)
        while True:
            self._host.settle()
            try:
                envelope = await read_envelope(connection.reader, self._cap)
            except (EOFError, OSError):
                break
            if self._host.card_in.bits_per_second:
                reach_card = partial(self._reach_card, session, envelope)
                self._host.agenda.at(envelope.first_bit_ns, reach_card)
            else:
                deliver = partial(self._deliver, session, envelope)
                self._host.agenda.at(envelope.last_bit_ns, deliver)
        self._lose(session, monotonic_ns() + self._inward_latency_ns)  # the reset has to travel
        self._host.settle()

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
            self._host.report(Noticed(self._name, session, up=True))
            self._host.handle(PortUp(self._name))
        self._host.report(Linked(self._name, session))

    def sever(self, cut: Sever) -> None:
        self._lose(cut.session, cut.timeout_at_ns)

    def _lose(self, session: int, noticed_at_ns: int) -> None:
        self._dead_through = max(self._dead_through, session)
        if self._session <= session and not self._down:
            self._wire.clear()
            self._host.set_timer(noticed_at_ns, partial(self._notice_loss, self._session))

    def _notice_loss(self, session: int) -> None:
        if session != self._session or self._down:
            return
        self._down, self._dead_through = True, max(self._dead_through, session)
        if self._connection is not None:
            self._connection.close()
            self._connection = None
        self._host.report(Noticed(self._name, session, up=False))
        self._host.handle(PortDown(self._name))

    def _reach_card(self, session: int, envelope: Envelope) -> None:
        if session > self._dead_through:
            card = self._host.card_in
            card.finish_ns(envelope.first_bit_ns, len(envelope.data))
            due_ns = max(envelope.last_bit_ns, card.free_ns)
            self._host.agenda.at(due_ns, partial(self._deliver, session, envelope))

    def _deliver(self, session: int, envelope: Envelope) -> None:
        if session <= self._dead_through:
            return
        data, where = envelope.data, (self._name, self._wire.source, *envelope.address)
        self._host.report(Delivered(*where, envelope.number, len(data)))
        if self._noise is not None:
            self._host.handle(BytesArrived(self._name, data), (self._name, envelope.address))
        else:
            self._host.handle(FrameArrived(self._name, self._frame_in(data)))

    def _frame_in(self, data: bytes) -> Frame:
        if not self._real_bytes:
            frame, _checksum = unpack_header(data[:HEADER_BYTES])
            if frame.kind is Kind.DATA:
                return frame
        return unpack_frame(data)
