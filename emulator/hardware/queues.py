"""Things that happen in turn: a resource that serves first come first, and a list of timers."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

from meshmend.nodes.network import NS_PER_SECOND

T = TypeVar("T")


@dataclass(slots=True)
class FifoResource:
    """A disk, a processor or one direction of a network card. It does one thing at a time."""

    bits_per_second: float | None
    free_ns: int = 0

    def finish_ns(self, ready_ns: int, size: int) -> int:
        if self.bits_per_second is None or not size:
            return ready_ns
        busy_ns = round(size * 8 * NS_PER_SECOND / self.bits_per_second)
        self.free_ns = max(self.free_ns, ready_ns) + busy_ns
        return self.free_ns

    def received_ns(self, first_bit_ns: int, last_bit_ns: int, size: int) -> int:
        """When a card has all of a message, which it takes in as the link brings it."""
        self.finish_ns(first_bit_ns, size)
        return max(last_bit_ns, self.free_ns)


class TimeQueue(Generic[T]):
    """Items by time, and at equal times in the order given."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, T]] = []
        self._order = count()

    @property
    def next_ns(self) -> int | None:
        return self._heap[0][0] if self._heap else None

    def at(self, time_ns: int, item: T) -> None:
        heapq.heappush(self._heap, (time_ns, next(self._order), item))

    def due(self, now_ns: float) -> Iterator[T]:
        while self._heap and self._heap[0][0] <= now_ns:
            yield heapq.heappop(self._heap)[2]
