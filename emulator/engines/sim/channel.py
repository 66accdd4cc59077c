"""One direction of a simulated link: a SimPy timeout takes each message to the far end."""

from collections.abc import Callable
from typing import Any

import simpy

from meshmend.emulator.hardware.queues import FifoResource
from meshmend.emulator.hardware.wire import Wire
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Delivered, Dropped, Sent
from meshmend.nodes.interface import BytesArrived, FrameArrived
from meshmend.nodes.link.frames import Address
from meshmend.nodes.link.retransmission import Send, SendBreak


class Channel:
    """A session lasts from the link's coming up to its going down."""

    def __init__(
        self,
        env: simpy.Environment,
        journal: Journal,
        wire: Wire,
        far_card: FifoResource,
        receive: Callable[[FrameArrived | BytesArrived, Sent], None],
    ) -> None:
        self.wire = wire
        self.session = 0
        self.sender_session = 0  # the one that the sender believes to be running
        self._env = env
        self._journal = journal
        self._meter = journal.meter.link(wire.source, wire.target)
        self._far_card = far_card
        self._receive = receive

    def send(self, action: Send | SendBreak, charged_to: Address, now_ns: int) -> None:
        wire, traffic = self.wire, self._meter[charged_to]
        sent, data = wire.send(action, charged_to, now_ns)
        traffic.count(sent)
        if self._journal.wants_messages:
            self._journal.add_message(now_ns, sent)
        arrival: FrameArrived | BytesArrived
        if data is None:
            assert type(action) is Send
            arrival = FrameArrived(wire.source, action.frame)
        else:
            arrival = BytesArrived(wire.source, data)
        message = arrival, sent, traffic, self.sender_session
        if self._far_card.bits_per_second:
            delay_ns, then = sent.start_ns + wire.latency_ns - now_ns, self._reach_card
        else:
            delay_ns, then = sent.end_ns + wire.latency_ns - now_ns, self._deliver
        simpy.Timeout(self._env, delay_ns, message).callbacks.append(then)

    def _reach_card(self, timeout: Any) -> None:
        """The first bit is here; the receiver's network card takes the rest in its turn."""
        _arrival, sent, _traffic, session = timeout.value
        now_ns, due_ns = int(self._env.now), sent.end_ns + self.wire.latency_ns
        if session == self.session:
            due_ns = self._far_card.received_ns(now_ns, due_ns, sent.wire_bytes)
        simpy.Timeout(self._env, due_ns - now_ns, timeout.value).callbacks.append(self._deliver)

    def _deliver(self, timeout: Any) -> None:
        arrival, sent, traffic, session = timeout.value
        arrives = session == self.session
        if self._journal.wants_messages:
            what = *sent.place, sent.message, sent.wire_bytes
            record = Delivered(*what) if arrives else Dropped(*what)
            self._journal.add_message(int(self._env.now), record)
        if arrives:
            traffic.delivered_bytes += sent.wire_bytes
            self._receive(arrival, sent)
        else:
            traffic.lost_bytes += sent.wire_bytes
