"""Which columns of a job have reached the root, and their bytes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.link.orders import ColumnRange
from meshmend.nodes.planning.plan import Plan, Portion


@dataclass(frozen=True, slots=True)
class Slice:
    """A slice that reached the root."""

    columns: ColumnRange
    plan: Plan
    flow: int


class Progress:
    def __init__(self, rows: int, columns: ColumnRange, *, real_bytes: bool) -> None:
        self.columns = columns
        start, stop = columns
        self.data: Bytes | None = np.zeros((rows, stop - start), np.uint8) if real_bytes else None
        self._slices: dict[ColumnRange, Slice] = {}

    def accept(self, arrived: Slice, rows: Bytes | None) -> None:
        self._slices[arrived.columns] = arrived
        if self.data is not None and rows is not None:
            self.part(arrived.columns)[:] = rows

    def part(self, columns: ColumnRange) -> Bytes:
        assert self.data is not None
        first = self.columns[0]
        return self.data[:, columns[0] - first : columns[1] - first]

    def discard(self, slices: Iterable[Slice]) -> None:
        for arrived in slices:
            del self._slices[arrived.columns]

    def slices(self) -> list[Slice]:
        return [self._slices[span] for span in sorted(self._slices)]

    def unfinished(self) -> list[ColumnRange]:
        if not self._slices:
            return [self.columns]
        start, stop = self.columns
        edges = [start, *(edge for span in sorted(self._slices) for edge in span), stop]
        return [span for span in zip(edges[::2], edges[1::2], strict=True) if span[0] < span[1]]

    def columns_by_flow(self) -> dict[int, int]:
        kept: Counter[int] = Counter()
        for arrived in self._slices.values():
            kept[arrived.flow] += arrived.columns[1] - arrived.columns[0]
        return dict(sorted(kept.items()))


def share_out(
    ranges: Sequence[ColumnRange], portions: Sequence[Portion]
) -> list[tuple[Plan, list[ColumnRange]]]:
    """Give each portion its number of columns, in order."""
    if len(portions) == 1:
        return [(portions[0].plan, list(ranges))]
    left = list(reversed(ranges))
    shared = []
    for portion in portions:
        own, due = [], portion.columns
        while due:
            start, stop = left.pop()
            taken = min(due, stop - start)
            own.append((start, start + taken))
            due -= taken
            if start + taken < stop:
                left.append((start + taken, stop))
        if own:
            shared.append((portion.plan, own))
    return shared
