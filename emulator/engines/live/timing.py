"""Deadlines on the monotonic clock, which all the processes of a machine share."""

import heapq
import select
import selectors
from collections.abc import Callable
from itertools import count
from time import monotonic_ns

from meshmend.nodes.network import NS_PER_SECOND

_SELECT_DESCRIPTORS = 1024


class Agenda:
    """Callbacks by time, and at equal times in the order given, which asyncio does not promise."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()

    def at(self, time_ns: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._heap, (time_ns, next(self._order), callback))

    def run_due(self) -> None:
        while self._heap and self._heap[0][0] <= monotonic_ns():
            heapq.heappop(self._heap)[2]()

    def seconds_to_next(self) -> float | None:
        return max(0, self._heap[0][0] - monotonic_ns()) / NS_PER_SECOND if self._heap else None


class PreciseSelector(selectors.DefaultSelector):
    """epoll rounds a wait up to a millisecond, longer than many links take. select does not."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout and timeout > 0 and self.fileno() < _SELECT_DESCRIPTORS:
            select.select([self], [], [], timeout)
            timeout = 0
        return super().select(timeout)
