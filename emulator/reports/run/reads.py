"""How the latencies of a stream of reads are distributed."""

import math
from collections.abc import Iterator

from msgspec import Struct

from meshmend.emulator.recording.records import Served

_MOST_STEPS = 400


class Distribution(Struct):
    kind: str  # "healthy" or "degraded"
    steps: list[tuple[int, float]]  # a latency, and the share of reads that took at most that


class ReadLog:
    def __init__(self) -> None:
        self._latencies_ns: dict[str, list[int]] = {"healthy": [], "degraded": []}

    def add(self, served: Served) -> None:
        self._latencies_ns["degraded" if served.degraded else "healthy"].append(served.latency_ns)

    def distributions(self) -> list[Distribution]:
        """A single read has none."""
        if sum(map(len, self._latencies_ns.values())) < 2:
            return []
        found = self._latencies_ns.items()
        return [Distribution(kind, list(_steps(sorted(each)))) for kind, each in found if each]


def _steps(ordered_ns: list[int]) -> Iterator[tuple[int, float]]:
    """Evenly spaced ranks, with the quickest read and the slowest."""
    count = len(ordered_ns)
    ranks = {1, *(math.ceil(count * step / _MOST_STEPS) for step in range(1, _MOST_STEPS + 1))}
    yield from {ordered_ns[rank - 1]: rank / count for rank in sorted(ranks)}.items()
