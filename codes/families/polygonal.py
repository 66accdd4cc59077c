"""Polygonal MBR codes (Shah, Rashmi, Kumar and Ramchandran): repair by transfer.

Each pair of nodes shares one symbol of a Reed-Solomon codeword. Every other node helps, by sending
the symbol that it shares with the failed one.
"""

import itertools
from collections.abc import Iterable
from math import comb

import numpy as np

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Sizes, require_points


def sizes(n: int, k: int, field: Field) -> Sizes:
    require_points(comb(n, 2), "C(n,2)", field)
    return Sizes(d=n - 1, l=n - 1, beta=1, M=k * (n - 1) - comb(k, 2))


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [()]


class Code(Construction):
    def generators(self) -> Matrix:
        nodes = range(self.shape.n)
        pairs = list(itertools.combinations(nodes, 2))
        symbols = self.field.powers(np.arange(len(pairs)), self.shape.M)
        return np.stack([symbols[[node in pair for pair in pairs]] for node in nodes])

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self._symbol_shared(helper, failed)

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        return [self._symbol_shared(failed, helper).T for helper in helpers]

    def _symbol_shared(self, node: int, other: int) -> Matrix:
        """The unit row that picks it from `node`, which lists its symbols by partner."""
        return self.field.identity(self.shape.l)[[other - (other > node)]]
