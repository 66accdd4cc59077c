"""What sets of nodes know, by the rank of their generators."""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix

_CACHED_RANKS = 4096


class Spans:
    def __init__(self, generators: Matrix, field: Field) -> None:
        self._generators, self._field = generators, field
        self._plain = np.count_nonzero(generators, axis=2) == 1
        self.rank = functools.lru_cache(_CACHED_RANKS)(self._rank)

    def determine(self, nodes: Iterable[int], lost: Iterable[int]) -> bool:
        known = frozenset(nodes)
        rank = self.rank(known)
        return rank == self._generators.shape[2] or rank == self.rank(known.union(lost))

    def rows_raising_rank(self, nodes: Sequence[int]) -> list[Matrix]:
        """For each node, the numbers of its rows that the rows before them do not give."""
        l = self._generators.shape[1]
        kept = np.array(linalg.independent_rows(self._rows(nodes), self._field), dtype=int)
        return [kept[kept // l == place] % l for place in range(len(nodes))]

    def nodes_to_read(self, failed: int, offered: Sequence[int]) -> tuple[int, ...] | None:
        """The earliest nodes that give `failed`, less those of no use; None if all fall short."""
        weights = linalg.express(self._generators[failed], self._rows(offered), self._field)
        if weights is None:
            return None
        used = weights.any(axis=0).reshape(len(offered), len(weights)).any(axis=1)
        return tuple(node for node, is_used in zip(offered, np.ravel(used), strict=True) if is_used)

    def combining(self, failed: int, way: Mapping[int, Matrix]) -> list[Matrix] | None:
        """What to multiply each helper's message by, or None if they do not give `failed`."""
        sent = [self._field.matmul(way[helper], self._generators[helper]) for helper in way]
        rows = np.vstack([self._rows([]), *sent])
        weights = linalg.express(self._generators[failed], rows, self._field)
        if weights is None:
            return None
        return np.hsplit(weights, np.cumsum([len(message) for message in sent])[:-1])

    def _rank(self, nodes: frozenset[int]) -> int:
        """A plain row holds a single message symbol, so only the others need eliminating."""
        rows, is_plain = self._generators[list(nodes)], self._plain[list(nodes)]
        known = rows[is_plain].any(axis=0)
        return int(known.sum()) + linalg.rank(rows[~is_plain][:, ~known], self._field)

    def _rows(self, nodes: Sequence[int]) -> Matrix:
        return self._generators[list(nodes)].reshape(-1, self._generators.shape[2])
