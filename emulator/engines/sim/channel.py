"""One direction of a simulated link: a SimPy event takes each message to the far end."""

from collections.abc import Callable
from typing import Any

import simpy
from simpy.events import NORMAL

from meshmend.emulator.hardware.noise import NoisyPacket
from meshmend.emulator.hardware.queues import FifoResource
from meshmend.emulator.hardware.wire import Wire
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Delivered, Dropped, Sent, Traffic
from meshmend.nodes.interface import FrameArrived
from meshmend.nodes.link.frames import Address
from meshmend.nodes.link.retransmission import Send, SendBreak

Arrival = FrameArrived | NoisyPacket


class QuickEvent(simpy.Event):
    """An event that cannot fail, and is quick to make. Its maker sets `callbacks`."""

    _ok, _value = True, None

    __init__ = object.__init__


class _InFlight(QuickEvent):
    """Holds a message until its last bit is due."""

    # With its record, its size, its step's totals, the sender's session, and when it is due.
    message: tuple[Arrival, Sent | None, int, Traffic, int, int]


class Channel:
    """A session lasts from the link's coming up to its going down."""

    def __init__(
        self,
        env: simpy.Environment,
        journal: Journal,
        wire: Wire,
        far_card: FifoResource,
        receive: Callable[[simpy.Event, Arrival, int, Sent | None], None],
    ) -> None:
        self.wire = wire
        self.session = 0
        self.sender_session = 0  # the one that the sender believes to be running
        self._env = env
        self._journal = journal
        self._meter = journal.meter.link(wire.source, wire.target)
        self._far_card = far_card
        self._receive = receive
        self._on_arrival = [self._deliver]
        plain = not (wire.noisy or wire.connection or far_card.bits_per_second)
        self._needs_records = journal.wants_messages or not plain
        self._reads = wire.reads

    def send(self, action: Send | SendBreak, charged_to: Address, now_ns: int) -> None:
        wire, traffic, event = self.wire, self._meter[charged_to], _InFlight()
        event.callbacks = self._on_arrival
        quick = not self._needs_records and charged_to[0] not in self._reads
        if quick and type(action) is Send and action.packet is None:
            size, due_ns = wire.send_counted(action.frame, traffic, now_ns)
            arrival: Arrival = FrameArrived(wire.source, action.frame)
            event.message = arrival, None, size, traffic, self.sender_session, due_ns
            self._env.schedule(event, NORMAL, due_ns - now_ns)
            return
        sent, packet = wire.send(action, charged_to, now_ns)
        traffic.count(sent)
        self._journal.add_message(now_ns, sent)
        if packet is None:
            assert type(action) is Send
            arrival = FrameArrived(wire.source, action.frame)
        else:
            arrival = packet
        due_ns = sent.end_ns + wire.latency_ns
        event.message = arrival, sent, sent.wire_bytes, traffic, self.sender_session, due_ns
        if self._far_card.bits_per_second:
            first_bit = simpy.Timeout(self._env, sent.start_ns + wire.latency_ns - now_ns, event)
            first_bit.callbacks.append(self._reach_card)
        else:
            self._env.schedule(event, NORMAL, due_ns - now_ns)

    def _reach_card(self, first_bit: Any) -> None:
        """The receiver's network card takes the rest in its turn."""
        event, now_ns = first_bit.value, int(self._env.now)
        arrival, sent, size, traffic, session, due_ns = event.message
        if session == self.session:
            for_read = sent.operation in self._reads
            due_ns = self._far_card.received_ns(now_ns, due_ns, size, sent.operation, for_read)
        event.message = arrival, sent, size, traffic, session, due_ns
        self._env.schedule(event, NORMAL, due_ns - now_ns)

    def _deliver(self, event: Any) -> None:
        arrival, sent, size, traffic, session, now_ns = event.message
        arrives = session == self.session
        if sent is not None and self._journal.wants_messages:
            what = *sent.place, sent.message, size
            self._journal.add_message(now_ns, Delivered(*what) if arrives else Dropped(*what))
        if arrives:
            traffic.delivered_bytes += size
            self._receive(event, arrival, now_ns, sent)
        else:
            traffic.lost_bytes += size
