"""One step of a tree, at the vertex where it runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from meshmend.nodes.context import NodeContext
from meshmend.nodes.link.frames import Address, Frame
from meshmend.nodes.link.orders import Child


class Position(NamedTuple):
    """Where a step stands in its tree."""

    address: Address
    parent: str | None  # a port, or None at the root
    report: Callable[[Frame], None]  # takes the frames that go up
    children: list[Child]


class RunningStep(ABC):
    nodes: tuple[int, ...] = ()  # the coordinates whose loss ends it

    def __init__(self, context: NodeContext, position: Position) -> None:
        self.context = context
        self.address, self.parent, self.report, children = position
        self.children = [(child.vertex, self.address.at(child.step)) for child in children]
        self.done = False

    @abstractmethod
    def awaits(self, child: int) -> bool:
        """Whether more is due from the child at this place in `children`."""

    @abstractmethod
    def accept(self, child: int, frame: Frame) -> None:
        """Take a frame from that child, and do what it allows."""

    @abstractmethod
    def grant(self, credit: int) -> None:
        """Take credit from the parent, and do what it allows. The first grant starts the step."""

    def lacking(self) -> tuple[int, ...]:
        """The coordinates that it should read, and cannot."""
        return ()

    def first_credit(self, child: int) -> int:
        return 0
