"""The node: one state machine with no I/O and no clock, which both engines drive.

A node knows its configuration, its own disk, its assignments and what arrives on its ports.

1. The root of a job plans from its own view of the graph (`root/`, `planning/`). Its order spreads
   to every vertex of the plan, and each derives its own step from it (`orders`, `steps/table`).
2. Each hop has credit for a window of slices. A slice leaves a step when every input's part of it
   is in, and every step that it feeds has room (`steps/transfer`). A step needs no memory beyond
   that window, so opposing plans cannot deadlock.
3. A step that loses a link or its data says so towards the root, and ends the steps beyond it.
   It cannot tell a dead neighbour from a dead link, so it names the link.
4. The root then plans the unfinished columns in a new epoch. Partial sums are dropped, because
   swapping one helper changes the coefficients of all. Frames of old epochs find no step.
5. With fingerprints on, the root checks the result before it stores it (`root/verification`).
6. In a joint repair, the plan also stores other lost nodes. Each has a job at its own home, which
   *follows*: it takes those slices, and checks and stores them. If some never come, the manager
   has it fetch the rest by itself.

On a noisy link all of this runs above `link/retransmission`.
"""

from collections import defaultdict

from meshmend.nodes.context import Gift, NodeContext
from meshmend.nodes.interface import (
    Action,
    Assignment,
    BytesArrived,
    Cancel,
    DataLost,
    FrameArrived,
    HardwareDone,
    Input,
    PortDown,
    PortUp,
)
from meshmend.nodes.link.retransmission import LinkBrokenError
from meshmend.nodes.notes import JobId
from meshmend.nodes.orders import Destination
from meshmend.nodes.root.coordinator import Coordinator
from meshmend.nodes.steps.table import StepTable
from meshmend.nodes.stripe import NodeId


class Node:
    def __init__(self, context: NodeContext, steps: StepTable) -> None:
        self._context = context
        self._steps = steps
        self._coordinators: dict[int, Coordinator] = {}
        # Between processes, a slice can overtake the assignment of the job that it is for.
        self._early: dict[int, dict[JobId, list[Gift]]] = defaultdict(dict)  # by operation
        context.hand_over = self._hand_over

    @property
    def idle(self) -> bool:
        """True when no step waits here for anything."""
        return not self._steps

    def handle(self, told: Input) -> list[Action]:
        if type(told) is FrameArrived:  # these two are most inputs, and `match` is slow
            self._steps.receive(told.frame)
        elif type(told) is HardwareDone:
            self._context.hardware_done(told.tickets)
        else:
            self._handle_other(told)
        return self._context.drain()

    def _handle_other(self, told: Input) -> None:
        match told:
            case BytesArrived(port, data):
                self._receive_packet(port, data)
            case PortDown(port):
                self._lose_port(port)
            case PortUp(port):
                self._context.ports_down.discard(port)
            case Assignment():
                self._take(told)
            case Cancel(operation) if operation in self._coordinators:
                self._cancel(told)
            case DataLost(nodes):
                self._lose_data(frozenset(nodes))

    def _take(self, assignment: Assignment) -> None:
        operation = assignment.operation
        if operation not in self._coordinators:
            self._coordinators[operation] = Coordinator(self._context, self._steps, assignment)
        self._coordinators[operation].take(assignment)
        for job in assignment.jobs if operation in self._early else ():
            for gift in self._early[operation].pop(job.id, ()):
                self._coordinators[operation].give(job.id, gift)

    def _hand_over(self, destination: Destination, gift: Gift) -> bool:
        job = gift.address.stripe, destination.coordinate
        coordinator = self._coordinators.get(destination.operation)
        if coordinator is not None and coordinator.knows(job):
            return coordinator.give(job, gift)
        self._early[destination.operation].setdefault(job, []).append(gift)
        return True

    def _cancel(self, cancel: Cancel) -> None:
        self._coordinators[cancel.operation].cancel(cancel.jobs)
        if cancel.jobs is None:
            del self._coordinators[cancel.operation]
            self._early.pop(cancel.operation, None)

    def _receive_packet(self, port: str, data: bytes) -> None:
        try:
            frames = self._context.reliable_links[port].receive(data)
        except LinkBrokenError:
            self._steps.lose_port(port, noise=True)
            return
        for frame in frames:
            self._steps.receive(frame)

    def _lose_port(self, port: str) -> None:
        self._context.ports_down.add(port)
        if port in self._context.reliable_links:
            self._context.reliable_links[port].reset()
        self._steps.lose_port(port, noise=False)

    def _lose_data(self, nodes: frozenset[NodeId]) -> None:
        self._steps.lose_data(nodes)
        stripes = {stripe for stripe, _coordinate in nodes}
        for coordinator in self._coordinators.values():
            coordinator.start_over(stripes)
