"""A vertex in the simulation: a SimPy process that drives one node, and its outgoing channels."""

from collections import deque
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any

import msgspec
import simpy

from meshmend.emulator.engines.disks import DiskChange, Lose, NodeDisk
from meshmend.emulator.engines.secrets import secrets_of
from meshmend.emulator.engines.wire import Wire, body_bytes, noise_seed
from meshmend.emulator.results.records import Delivered, Dropped, Mended, PortChanged, Sent, Traffic
from meshmend.nodes.duty import Server
from meshmend.nodes.frames import HEADER_BYTES, Address, Kind
from meshmend.nodes.liar import Lie
from meshmend.nodes.node import Node
from meshmend.nodes.signals import (
    Action,
    BytesArrived,
    Corrected,
    DataLost,
    Event,
    FrameArrived,
    PortDown,
    PortUp,
    Send,
    SendBreak,
    SetTimer,
    Store,
    TimerFired,
)

if TYPE_CHECKING:
    from meshmend.emulator.engines.sim import Simulation

_DATA, _REPEAT = Kind.DATA, Kind.REPEAT


class Message(msgspec.Struct, gc=False):
    """What is on a channel. The node at the far end gets `event` and nothing else."""

    event: FrameArrived | BytesArrived
    traffic: Traffic
    number: int
    size: int
    session: int
    last_bit_ns: int


class Channel:
    """One direction of a link. A session lasts from the link's coming up to its going down."""

    def __init__(self, simulation: "Simulation", source: "Host", target: "Host") -> None:
        setup, a, b = simulation.setup, source.vertex, target.vertex
        self.wire = Wire(a, b, setup.config.network.links[a][b], source.card_out)
        if noise := setup.noise.get((a, b)):
            self.wire.add_noise(noise, noise_seed(setup.scenario.seed, a, b))
        self.session = 0
        self.sender_session = 0  # the one that the sender believes to be running
        self._env = simulation.env
        self._journal = simulation.journal
        self._meter = simulation.journal.meter.link(source.vertex, target.vertex)
        self._target = target
        self._real_bytes = setup.config.real_bytes
        self._capped = bool(target.card_in.bits_per_second)
        self._sent = 0

    def send(self, send: Send, address: Address, now_ns: int) -> None:
        frame, wire = send.frame, self.wire
        traffic = self._meter[address]
        event: FrameArrived | BytesArrived
        if send.packet is None:
            size = HEADER_BYTES + body_bytes(frame, real_bytes=self._real_bytes)
            parity = damaged = 0
            event = FrameArrived(wire.source, frame)
        else:
            data, parity, damaged = wire.through_noise(send)
            size, event = len(data), BytesArrived(wire.source, data)
            traffic.damaged_symbols += damaged
        traffic.count(frame.kind is _DATA, frame.rows, frame.columns, size, parity, send.repeat)
        start_ns, end_ns = wire.occupy(now_ns, size)
        if self._journal.wants_messages:
            what = frame.kind.name.lower(), frame.index, frame.rows, frame.columns
            where = wire.source, wire.target, *address, self._sent
            record = Sent(*where, *what, size, parity, damaged, send.repeat, start_ns, end_ns)
            self._journal.add_message(now_ns, record)
        self._launch(event, traffic, size, start_ns, end_ns, now_ns)

    def send_break(self, address: Address, now_ns: int) -> None:
        start_ns, end_ns = self.wire.occupy(now_ns, 0)
        traffic = self._meter[address]
        traffic.count(False, 0, 0, 0, 0, False)
        where = self.wire.source, self.wire.target, *address, self._sent
        self._journal.add_message(
            now_ns, Sent(*where, "break", 0, 0, 0, 0, 0, 0, False, start_ns, end_ns)
        )
        self._launch(BytesArrived(self.wire.source, b""), traffic, 0, start_ns, end_ns, now_ns)

    def _launch(
        self,
        event: FrameArrived | BytesArrived,
        traffic: Traffic,
        size: int,
        start_ns: int,
        end_ns: int,
        now_ns: int,
    ) -> None:
        latency_ns = self.wire.latency_ns
        message = Message(
            event, traffic, self._sent, size, self.sender_session, end_ns + latency_ns
        )
        self._sent += 1
        if self._capped:
            timeout = simpy.Timeout(self._env, start_ns + latency_ns - now_ns, message)
            timeout.callbacks.append(self._reach_card)
        else:
            timeout = simpy.Timeout(self._env, message.last_bit_ns - now_ns, message)
            timeout.callbacks.append(self._deliver)

    def _reach_card(self, timeout: Any) -> None:
        """The first bit is here; the receiver's network card takes the rest in its turn."""
        message: Message = timeout.value
        now_ns, card = int(self._env.now), self._target.card_in
        if message.session == self.session:
            card.finish_ns(now_ns, message.size)
            message.last_bit_ns = max(message.last_bit_ns, card.free_ns)
        simpy.Timeout(self._env, message.last_bit_ns - now_ns, message).callbacks.append(
            self._deliver
        )

    def _deliver(self, timeout: Any) -> None:
        message: Message = timeout.value
        traffic, arrives = message.traffic, message.session == self.session
        if arrives:
            traffic.delivered_bytes += message.size
            self._target.post(message.event, traffic)
        else:
            traffic.lost_bytes += message.size
        if self._journal.wants_messages:
            record = (Delivered if arrives else Dropped)(
                *_where(traffic), message.number, message.size
            )
            self._journal.add_message(int(self._env.now), record)


def _where(traffic: Traffic) -> tuple[str, str, int, int, int, int]:
    return traffic.source, traffic.target, *_address(traffic)


def _address(traffic: Traffic) -> Address:
    return Address(traffic.operation, traffic.stripe, traffic.epoch, traffic.step)


class Host:
    def __init__(self, simulation: "Simulation", vertex: str, disk: NodeDisk) -> None:
        rates = simulation.setup.config.network.vertices[vertex]
        self.vertex = vertex
        self.disk = disk
        self.card_in, self.card_out = Server(rates.nic_in), Server(rates.nic_out)
        self.ports_down: set[str] = set()  # as far as the node has been told
        self.node: Node | None = None
        self._simulation = simulation
        self._env = simulation.env
        self._channels: dict[str, Channel] = {}
        # Each event with what the driver alone needs: a message's account, or a link's session.
        self._inbox: deque[tuple[Event | Lie, Any]] = deque()
        self._wake: simpy.Event | None = None
        self.boot(())
        self._env.process(self._run())

    def boot(self, ports_down: tuple[str, ...]) -> None:
        setup = self._simulation.setup
        self.ports_down = set(ports_down)
        secrets = secrets_of(self.vertex, setup.scenario.seed)
        self.node = Node(self.vertex, setup.config, self.disk, secrets, ports_down)

    def halt(self) -> None:
        self.node = None
        self._inbox.clear()

    def channel(self, port: str) -> Channel:
        if port not in self._channels:
            self._channels[port] = Channel(self._simulation, self, self._simulation.host(port))
        return self._channels[port]

    def post(self, event: Event | Lie, context: object = None) -> None:
        self._inbox.append((event, context))
        if self._wake is not None:
            self._wake.succeed()
            self._wake = None

    def change_disk(self, change: DiskChange) -> None:
        self.disk.apply(change)
        if self.node is not None and isinstance(change, Lose):
            # Ahead of the inbox, so that nothing in it makes the node read rows that are gone.
            self.post(DataLost(change.stripes))
            self._inbox.rotate(1)

    def learn_port_down(self, port: str) -> None:
        if self.node is not None and port not in self.ports_down:
            self.ports_down.add(port)
            self._simulation.journal.add(
                self._simulation.now_ns, PortChanged(self.vertex, port, False)
            )
            self.post(PortDown(port))

    def learn_port_up(self, port: str) -> None:
        # An outage too short to time out still lost what was on the link.
        self.learn_port_down(port)
        self.ports_down.remove(port)
        self._simulation.journal.add(self._simulation.now_ns, PortChanged(self.vertex, port, True))
        self.post(PortUp(port), self.channel(port).session)

    def _run(self) -> Generator[simpy.Event, None, None]:
        inbox, env, channels = self._inbox, self._env, self._channels
        while True:
            now_ns: Any = env.now
            while inbox and self.node is not None:
                event, context = inbox.popleft()
                if type(event) is PortUp:
                    self.channel(event.port).sender_session = context
                for action in self.node.handle(event, now_ns):
                    if type(action) is Send and action.frame.kind is not _REPEAT:
                        channel = channels.get(action.port) or self.channel(action.port)
                        channel.send(action, action.frame.address, now_ns)
                    else:
                        self._perform(action, context, now_ns)
            self._wake = simpy.Event(env)
            yield self._wake

    def _perform(self, action: Action, cause: Traffic, now_ns: int) -> None:
        """What the link protocol does is charged to the step whose packet, `cause`, set it off."""
        simulation = self._simulation
        match action:
            case Send():
                self.channel(action.port).send(action, _address(cause), now_ns)
            case SendBreak():
                self.channel(action.port).send_break(_address(cause), now_ns)
            case Corrected():
                cause.corrected_symbols += action.symbols
                simulation.journal.add_message(now_ns, Mended(*_where(cause), action.symbols))
            case SetTimer():
                simulation.at(action.at_ns, self._timer_for(self.node))
            case Store():
                simulation.player.stored(now_ns, self.disk.commit(action))
            case _:
                simulation.player.noted(now_ns, action)

    def _timer_for(self, node: Node | None) -> Callable[[], None]:
        return lambda: self.post(TimerFired()) if self.node is node else None
