"""The node: one state machine with no I/O, which both engines drive.

A node knows its configuration, its own disk and what arrives on its ports, and nothing else.

1. The root of an operation plans from its own view of the graph (`coordinator`, `job`). The plan
   travels down the tree, and each hop keeps its own step as a duty (`orders`, `roster`).
2. Each step gives its children credit for a window of slices. A slice leaves when every child's
   part of it is in and the parent has given credit (`pipeline`). A step needs no memory beyond
   that window, so opposing trees cannot deadlock.
3. A step that loses a link or its data says so to its parent, and ends the steps below it. It
   cannot tell a dead neighbour from a dead link, so it names the link.
4. The root then plans the unfinished columns in a new epoch. Partial sums are dropped, because
   swapping one helper changes the coefficients of all. Frames of old epochs find no duty.
5. With fingerprints on, the root checks the result before it stores it (`inspection`, `poll`).

On a noisy link all of this runs above the link protocol of `guard`.
"""

from collections.abc import Iterable

from meshmend.nodes.config import Config, Disk, Secrets
from meshmend.nodes.coordinator import Coordinator
from meshmend.nodes.duty import Server, Station
from meshmend.nodes.guard import LinkBrokenError
from meshmend.nodes.liar import Liar, Lie
from meshmend.nodes.outbox import Outbox
from meshmend.nodes.roster import Roster
from meshmend.nodes.signals import (
    Action,
    Assignment,
    BytesArrived,
    Cancel,
    DataLost,
    Event,
    FrameArrived,
    PortDown,
    PortUp,
    TimerFired,
)


class Node:
    def __init__(
        self,
        vertex: str,
        config: Config,
        disk: Disk,
        secrets: Secrets,
        ports_down: Iterable[str] = (),
    ) -> None:
        rates = config.network.vertices[vertex]
        self._outbox = Outbox(vertex, config, ports_down)
        self._station = Station(
            vertex, config, disk, secrets, self._outbox, Server(rates.disk), Server(rates.compute)
        )
        self._roster = Roster(self._station)
        self._coordinators: dict[int, Coordinator] = {}

    @property
    def idle(self) -> bool:
        """True when no step waits here for anything."""
        return not self._roster

    def handle(self, event: Event | Lie, now_ns: int) -> list[Action]:
        self._outbox.now_ns = now_ns
        if type(event) is FrameArrived:  # by far the most common, so tested first
            self._roster.receive(event.port, event.frame)
        else:
            self._handle_other(event)
        return self._outbox.drain()

    def _handle_other(self, event: Event | Lie) -> None:
        match event:
            case BytesArrived(port, data):
                self._receive_packet(port, data)
            case TimerFired():
                self._outbox.fire_timers()
            case PortDown(port):
                self._lose_port(port)
            case PortUp(port):
                self._outbox.ports_down.discard(port)
            case Assignment():
                self._assign(event)
            case Cancel(operation):
                self._cancel(operation)
            case DataLost(stripes):
                self._lose_data(frozenset(stripes))
            case Lie():
                self._station.liar = Liar(event)

    def _receive_packet(self, port: str, data: bytes) -> None:
        try:
            frames = self._outbox.guards[port].receive(data)
        except LinkBrokenError:
            self._roster.lose_port(port, noise=True)
            return
        for frame in frames:
            self._roster.receive(port, frame)

    def _lose_port(self, port: str) -> None:
        self._outbox.ports_down.add(port)
        if port in self._outbox.guards:
            self._outbox.guards[port].reset()
        self._roster.lose_port(port, noise=False)

    def _assign(self, assignment: Assignment) -> None:
        if assignment.operation not in self._coordinators:
            coordinator = Coordinator(self._station, self._roster, assignment)
            self._coordinators[assignment.operation] = coordinator
        self._coordinators[assignment.operation].go()

    def _cancel(self, operation: int) -> None:
        if coordinator := self._coordinators.pop(operation, None):
            coordinator.halt()

    def _lose_data(self, stripes: frozenset[int]) -> None:
        self._roster.lose_data(stripes)
        for coordinator in self._coordinators.values():
            coordinator.start_over(stripes)
