"""What an engine does for the event player and the cluster manager."""

from collections.abc import Callable
from typing import Protocol

from meshmend.emulator.hardware.corruption import Lie
from meshmend.emulator.hardware.disks import DiskChange
from meshmend.nodes.interface import Assignment, Cancel
from meshmend.nodes.network import Edge

Callback = Callable[[], None]


class Engine(Protocol):
    """It calls back later, never from inside a call."""

    @property
    def now_ns(self) -> int: ...

    def at(self, time_ns: int, callback: Callback) -> None:
        """Callbacks of the same time run in the order in which they were asked for."""

    def at_end_of(self, time_ns: int, callback: Callback) -> None:
        """After all else that is due at that time. Only one callback asks for each time."""

    def tell(self, vertex: str, message: Assignment | Cancel | Lie) -> None:
        """The vertex is running."""

    def change_disk(self, vertex: str, change: DiskChange) -> None:
        """Running or not. A running node learns of a loss before its next message from `tell`."""

    def crash(self, vertex: str, then: Callback) -> None:
        """Stop a running vertex; `then` once all that it did before has been reported."""

    def restart(self, vertex: str, then: Callback) -> None:
        """Start a crashed vertex; `then` once its working links are up at both ends."""

    def cut(self, link: Edge) -> None: ...

    def heal(self, link: Edge, then: Callback) -> None:
        """`then` once both ends know that the link is up, or once it is clear that it is not."""


def countdown(calls: int, then: Callback) -> Callback:
    """A callback that calls `then` at its last call."""

    def tick() -> None:
        nonlocal calls
        calls -= 1
        if not calls:
            then()

    return tick
