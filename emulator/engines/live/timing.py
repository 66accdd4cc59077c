"""Deadlines on the monotonic clock, which all the processes of a machine share."""

import select
import selectors
from collections.abc import Callable
from time import monotonic_ns

from meshmend.emulator.hardware.queues import TimeQueue
from meshmend.nodes.network import NS_PER_SECOND

_SELECT_DESCRIPTORS = 1024


class Agenda(TimeQueue[Callable[[], None]]):
    """Callbacks of equal times run in the order given, which asyncio does not promise."""

    def run_due(self) -> None:
        while self.seconds_to_next() == 0:
            for callback in self.due(monotonic_ns()):
                callback()

    def seconds_to_next(self) -> float | None:
        due_ns = self.next_ns
        return None if due_ns is None else max(0, due_ns - monotonic_ns()) / NS_PER_SECOND


class PreciseSelector(selectors.DefaultSelector):
    """epoll rounds a wait up to a millisecond, longer than many links take. select does not."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout and timeout > 0 and self.fileno() < _SELECT_DESCRIPTORS:
            select.select([self], [], [], timeout)
            timeout = 0
        return super().select(timeout)
