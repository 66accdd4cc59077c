"""Things that happen in turn: a resource that serves first come first, and a list of timers."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

from meshmend.nodes.network import NS_PER_SECOND

T = TypeVar("T")

_MOST_BESIDE_READS = 0.75  # of a resource's rate; so no recovery can starve reads


@dataclass(slots=True)
class ReadQueue:
    """Reads take turns with each other, and divide a resource's rate with its other work.

    They wait for no slice of a repair, so their latency does not depend on its size.
    """

    share: float  # of the full rate, at which the other work runs
    free_ns: int = 0

    def serve(self, ready_ns: int, slowed_ns: float, others_free_ns: int) -> int:
        """Serve what takes `slowed_ns` at the share. Returns when the other work ends now."""
        start_ns, alone_ns = max(ready_ns, self.free_ns), slowed_ns * self.share
        kept = min(self.share, _MOST_BESIDE_READS)
        together_ns = max(0, others_free_ns - start_ns) * self.share / kept
        if (needed_ns := alone_ns / (1 - kept)) <= together_ns:
            self.free_ns = start_ns + round(needed_ns)
            return others_free_ns + round(needed_ns * (1 - kept / self.share))
        self.free_ns = start_ns + round(alone_ns + together_ns * kept)
        return self.free_ns


class FifoResource:
    """A disk, a processor or one direction of a network card. It does one thing at a time."""

    __slots__ = "bits_per_second", "free_ns", "reads"

    def __init__(self, bits_per_second: float | None, share: float = 1.0) -> None:
        self.bits_per_second = bits_per_second  # `share` of the full rate
        self.free_ns = 0
        self.reads = ReadQueue(share)

    def finish_ns(self, ready_ns: int, size: int, for_read: bool = False) -> int:
        if self.bits_per_second is None or not size:
            return ready_ns
        busy_ns = round(size * 8 * NS_PER_SECOND / self.bits_per_second)
        if for_read:
            self.free_ns = self.reads.serve(ready_ns, busy_ns, self.free_ns)
            return self.reads.free_ns
        self.free_ns = max(self.free_ns, ready_ns) + busy_ns
        return self.free_ns

    def received_ns(self, first_bit_ns: int, last_bit_ns: int, size: int, for_read: bool) -> int:
        """When a card has all of a message, which it takes in as the link brings it."""
        self.finish_ns(first_bit_ns, size, for_read)
        return max(last_bit_ns, self.reads.free_ns if for_read else self.free_ns)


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
