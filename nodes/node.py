"""The node: one state machine with no I/O and no clock, which both engines drive.

A node knows its configuration, its own disk, its assignments and what arrives on its ports.

1. The root of an operation plans from its own view of the graph (`root/`, `planning/`). The plan
   travels down the tree, and each vertex keeps its own step (`link/orders`, `steps/table`).
2. Each step gives its children credit for a window of slices. A slice leaves when every child's
   part of it is in and the parent has given credit (`steps/transfer`). A step needs no memory
   beyond that window, so opposing trees cannot deadlock.
3. A step that loses a link or its data says so to its parent, and ends the steps below it. It
   cannot tell a dead neighbour from a dead link, so it names the link.
4. The root then plans the unfinished columns in a new epoch. Partial sums are dropped, because
   swapping one helper changes the coefficients of all. Frames of old epochs find no step.
5. With fingerprints on, the root checks the result before it stores it (`root/verification`).

On a noisy link all of this runs above `link/retransmission`.
"""

from meshmend.nodes.config import NodeId
from meshmend.nodes.context import NodeContext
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
from meshmend.nodes.root.coordinator import Coordinator
from meshmend.nodes.steps.table import StepTable


class Node:
    def __init__(self, context: NodeContext, steps: StepTable) -> None:
        self._context = context
        self._steps = steps
        self._coordinators: dict[int, Coordinator] = {}

    @property
    def idle(self) -> bool:
        """True when no step waits here for anything."""
        return not self._steps

    def handle(self, told: Input) -> list[Action]:
        if type(told) is FrameArrived:  # by far the most common, so tested first
            self._steps.receive(told.port, told.frame)
        else:
            self._handle_other(told)
        return self._context.drain()

    def _handle_other(self, told: Input) -> None:
        match told:
            case BytesArrived(port, data):
                self._receive_packet(port, data)
            case HardwareDone(tickets):
                for ticket in tickets:
                    self._context.hardware_done(ticket)
            case PortDown(port):
                self._lose_port(port)
            case PortUp(port):
                self._context.ports_down.discard(port)
            case Assignment(operation):
                if operation not in self._coordinators:
                    self._coordinators[operation] = Coordinator(self._context, self._steps, told)
                self._coordinators[operation].take(told)
            case Cancel(operation) if operation in self._coordinators:
                self._cancel(told)
            case DataLost(nodes):
                self._lose_data(frozenset(nodes))

    def _cancel(self, cancel: Cancel) -> None:
        self._coordinators[cancel.operation].cancel(cancel.jobs)
        if cancel.jobs is None:
            del self._coordinators[cancel.operation]
            staged = self._context.staged
            for key in [key for key in staged if key[0] == cancel.operation]:
                del staged[key]

    def _receive_packet(self, port: str, data: bytes) -> None:
        try:
            frames = self._context.reliable_links[port].receive(data)
        except LinkBrokenError:
            self._steps.lose_port(port, noise=True)
            return
        for frame in frames:
            self._steps.receive(port, frame)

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
