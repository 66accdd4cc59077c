"""Which columns of a job have reached the root, and their bytes."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.orders import Run
from meshmend.nodes.planning.plan import Plan, Portion
from meshmend.nodes.rounds import Piece


class Progress:
    def __init__(self, rows: int, columns: int, *, real_bytes: bool) -> None:
        self.columns = columns
        self.data: Bytes | None = np.zeros((rows, columns), np.uint8) if real_bytes else None
        self._pieces: dict[Run, Piece] = {}

    def accept(self, piece: Piece, rows: Bytes | None) -> None:
        self._pieces[piece.run] = piece
        if self.data is not None and rows is not None:
            self.data[:, piece.run[0] : piece.run[1]] = rows

    def discard(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            del self._pieces[piece.run]

    def pieces(self) -> list[Piece]:
        return [self._pieces[run] for run in sorted(self._pieces)]

    def unfinished(self) -> list[Run]:
        if not self._pieces:
            return [(0, self.columns)]
        edges = [0, *(edge for run in sorted(self._pieces) for edge in run), self.columns]
        return [run for run in zip(edges[::2], edges[1::2], strict=True) if run[0] < run[1]]

    def columns_by_flow(self) -> dict[int, int]:
        kept: Counter[int] = Counter()
        for piece in self._pieces.values():
            kept[piece.flow] += piece.run[1] - piece.run[0]
        return dict(sorted(kept.items()))


def share_out(runs: Sequence[Run], portions: Sequence[Portion]) -> list[tuple[Plan, list[Run]]]:
    """Give each portion its number of columns, in order."""
    if len(portions) == 1:
        return [(portions[0].plan, list(runs))]
    left = list(reversed(runs))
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
