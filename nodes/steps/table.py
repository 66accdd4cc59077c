"""The steps that a node has now: starts them, routes frames to them, and ends them."""

from collections.abc import Callable, Collection
from functools import partial

import msgspec

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.config import NodeId
from meshmend.nodes.context import NodeContext
from meshmend.nodes.link.frames import Address, Frame, Kind, control_frame
from meshmend.nodes.link.orders import (
    Question,
    StepOrder,
    Trouble,
    read_trouble,
    shortened,
    unpack_order,
)
from meshmend.nodes.steps.answer import AnswerStep
from meshmend.nodes.steps.running import Position, RunningStep
from meshmend.nodes.steps.transfer import TransferStep

_FROM_CHILDREN = frozenset({Kind.DATA, Kind.ANSWER, Kind.TROUBLE})
_TROUBLE, _CREDIT = Kind.TROUBLE, Kind.CREDIT  # a member of an enum is slow to look up


class StepTable:
    def __init__(self, context: NodeContext) -> None:
        self._context = context
        self._running: dict[Address, RunningStep] = {}
        self._by_child: dict[Address, tuple[RunningStep, int]] = {}

    def __len__(self) -> int:
        return len(self._running)

    def receive(self, port: str, frame: Frame) -> None:
        """A frame for a step that has ended, as in an abandoned plan, is dropped."""
        kind = frame.kind
        if kind in _FROM_CHILDREN:
            if (waiting := self._by_child.get(frame.address)) is None:
                return
            step, child = waiting
            if kind is _TROUBLE:
                self._give_up(step, read_trouble(frame))
                return
            step.accept(child, frame)
            if step.done:
                self._forget(step)
        elif kind is _CREDIT:
            if (granted := self._running.get(frame.address)) is not None:
                self._grant(granted, frame.index)
        elif kind is Kind.ABORT:
            self.abort(frame.address)
        else:
            assert frame.body is not None
            report = partial(self._context.send, port)
            self.start(frame.address, frame.body[0], frame.index, port, report)

    def start(
        self,
        address: Address,
        orders: Bytes,
        credit: int,
        parent: str | None,
        report: Callable[[Frame], None],
    ) -> None:
        """Take on the top step of these orders, and pass the rest down."""
        context, (order, children, subtrees) = self._context, unpack_order(orders)
        step = self._new_step(Position(address, parent, report, children), order)
        kind = Kind.PLAN if isinstance(order, StepOrder) else Kind.QUESTION
        if any(child.vertex in context.ports_down for child in children):
            self._report_trouble(step, self._links_down())
        elif lacking := step.lacking():
            self._report_trouble(step, self._missing(step, lacking))
        else:
            self._running[address] = step
            for child, (port, child_address) in enumerate(step.children):
                self._by_child[child_address] = (step, child)
                frame = control_frame(kind, child_address, subtrees[child])
                frame.index = step.first_credit(child)
                context.send(port, frame)
            self._grant(step, credit)

    def abort(self, address: Address) -> None:
        """End a step, and the steps below it that are still at work."""
        if (step := self._running.get(address)) is None:
            return
        self._forget(step)
        for child, (port, child_address) in enumerate(step.children):
            if step.awaits(child):
                self._context.send(port, Frame(Kind.ABORT, child_address))

    def lose_port(self, port: str, *, noise: bool) -> None:
        """End what used the link. Only its upper end can tell the root."""
        for step in list(self._running.values()):
            if step.parent == port:
                self.abort(step.address)
            elif any(
                to == port and step.awaits(child) for child, (to, _) in enumerate(step.children)
            ):
                noisy = Trouble((), None, (self._context.vertex, port))
                self._give_up(step, noisy if noise else self._links_down())

    def lose_data(self, nodes: Collection[NodeId]) -> None:
        for step in list(self._running.values()):
            lost = tuple(node for node in step.nodes if (step.address.stripe, node) in nodes)
            if lost and step.parent is not None:
                self._give_up(step, self._missing(step, lost))

    def _new_step(self, position: Position, order: StepOrder | Question) -> RunningStep:
        if isinstance(order, StepOrder):
            return TransferStep(self._context, position, order)
        return AnswerStep(self._context, position, order)

    def _grant(self, step: RunningStep, credit: int) -> None:
        step.grant(credit)
        if step.done:
            self._forget(step)

    def _forget(self, step: RunningStep) -> None:
        del self._running[step.address]
        for _port, child_address in step.children:
            del self._by_child[child_address]

    def _links_down(self) -> Trouble:
        ports = self._context.config.network.sorted(self._context.ports_down)
        return Trouble(tuple((self._context.vertex, port) for port in ports), None, None)

    def _missing(self, step: RunningStep, nodes: tuple[int, ...]) -> Trouble:
        vertex, placement = self._context.vertex, self._context.config.placement
        return Trouble((), vertex, None, placement.unless_usual(step.address.stripe, vertex, nodes))

    def _give_up(self, step: RunningStep, trouble: Trouble) -> None:
        self.abort(step.address)
        self._report_trouble(step, trouble)

    def _report_trouble(self, step: RunningStep, trouble: Trouble) -> None:
        step.report(
            control_frame(Kind.TROUBLE, step.address, msgspec.msgpack.encode(shortened(trouble)))
        )
