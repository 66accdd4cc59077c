"""Which columns of a job have reached the root, and their bytes."""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from operator import itemgetter

import numpy as np
from msgspec import Struct

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.context import Gift
from meshmend.nodes.link.frames import Address
from meshmend.nodes.notes import Given
from meshmend.nodes.planning.plan import Plan, Portion
from meshmend.nodes.stripe import ColumnRange, Loss


class Slice(Struct, frozen=True):
    """A slice that reached the root, by one of its own plans."""

    columns: ColumnRange
    plan: Plan
    flow: int


class Progress:
    """In a repair, `loss` says which of the rows each column lacks."""

    def __init__(
        self, rows: int, columns: ColumnRange, loss: Loss | None, *, real_bytes: bool
    ) -> None:
        self.columns = columns
        start, stop = columns
        self.data: Bytes | None = np.zeros((rows, stop - start), np.uint8) if real_bytes else None
        self._loss = loss
        self._slices: dict[ColumnRange, Slice] = {}
        self._gifts: dict[ColumnRange, Address] = {}
        self._spans: list[ColumnRange] = []  # of both, in order
        self._missing = stop - start

    @property
    def is_full(self) -> bool:
        return not self._missing and bool(self._spans)

    def accept(self, arrived: Slice, rows: Bytes | None) -> None:
        self._slices[arrived.columns] = arrived
        self._fill(arrived.columns, rows)

    def accept_gift(self, gift: Gift) -> None:
        """A new plan of the giver's may bring columns again, in other slices. New ones are kept."""
        first = gift.columns[0]
        for start, stop in self.unfinished(gift.columns):
            rows = None if gift.rows is None else gift.rows[:, start - first : stop - first]
            self._gifts[start, stop] = gift.address
            self._fill((start, stop), rows)

    def _fill(self, columns: ColumnRange, rows: Bytes | None) -> None:
        start, stop = (edge - self.columns[0] for edge in columns)
        self._missing -= stop - start
        insort(self._spans, columns)
        if self.data is not None and rows is not None:
            self.data[self.rows_of(columns), start:stop] = rows

    def rows_of(self, columns: ColumnRange) -> slice | list[int]:
        """Which rows of `data` these columns fill. They must lie in one band of the loss."""
        if self._loss is None or not self._loss.partly:
            return slice(None)
        lacking = set(self._loss.rows_at(columns[0]))
        return [place for place, row in enumerate(self._loss.rows) if row in lacking]

    def part(self, columns: ColumnRange) -> Bytes:
        assert self.data is not None
        start, stop = (edge - self.columns[0] for edge in columns)
        return self.data[self.rows_of(columns), start:stop]

    def discard(self, spans: Iterable[ColumnRange]) -> list[Slice]:
        """Returns those of them that the root's own plans brought."""
        own = []
        for span in spans:
            self._missing += span[1] - span[0]
            if self._gifts.pop(span, None) is None:
                own.append(self._slices.pop(span))
        self._spans = sorted([*self._slices, *self._gifts])
        return own

    def spans(self) -> list[ColumnRange]:
        return list(self._spans)

    def unfinished(self, within: ColumnRange) -> list[ColumnRange]:
        first = bisect_right(self._spans, within[0], key=itemgetter(1))
        last = bisect_left(self._spans, within[1], key=itemgetter(0))
        if not (spans := self._spans[first:last]):
            return [within]
        edges = [within[0], *(edge for span in spans for edge in span), within[1]]
        return [span for span in zip(edges[::2], edges[1::2], strict=True) if span[0] < span[1]]

    def columns_by_flow(self) -> dict[int, int]:
        kept: Counter[int] = Counter()
        for (start, stop), arrived in self._slices.items():
            kept[arrived.flow] += stop - start
        return dict(sorted(kept.items()))

    def gifts(self) -> tuple[Given, ...]:
        columns: Counter[Address] = Counter()
        for (start, stop), address in self._gifts.items():
            columns[address] += stop - start
        return tuple(Given(x.operation, x.epoch, x.step, count) for x, count in columns.items())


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
