"""Layered codes (Tian, Sasidharan, Aggarwal, Vaishampayan and Kumar), with k = d = n-1.

Each set of w nodes, a block, holds w-1 message symbols and minus their sum, one to a member. A
helper sends, unchanged, its symbols of the blocks that hold the failed node.
"""

import itertools
from collections.abc import Iterable
from math import comb

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape, Sizes, require


def sizes(n: int, k: int, w: int, field: Field) -> Sizes:
    require(k == n - 1, f"k = n-1 = {n - 1}")
    require(2 <= w <= n, f"2 <= w <= n = {n}")
    return Sizes(d=n - 1, l=comb(n - 1, w - 1), beta=comb(n - 2, w - 2), M=(w - 1) * comb(n, w))


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(w,) for w in range(2, n + 1)] if k == n - 1 else []


class Code(Construction):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.w = shape.parameters["w"]
        self.blocks = list(itertools.combinations(range(shape.n), self.w))

    def generators(self) -> Matrix:
        shape, w = self.shape, self.w
        generators = self.field.zeros(shape.n, shape.l, shape.M)
        rows = [itertools.count() for _ in range(shape.n)]
        for number, (*members, last) in enumerate(self.blocks):
            symbols = range(number * (w - 1), (number + 1) * (w - 1))
            for member, symbol in zip(members, symbols, strict=True):
                generators[member, next(rows[member]), symbol] = 1
            generators[last, next(rows[last]), symbols] = self.field.integers(-1)
        return generators

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self._symbols_shared(helper, failed)

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        """A block sums to zero, so a lost symbol is minus the sum of the block's others."""
        return [self.field.negate(self._symbols_shared(failed, helper).T) for helper in helpers]

    def _symbols_shared(self, node: int, other: int) -> Matrix:
        """The unit rows that pick, from `node`, the blocks that hold `other` too."""
        shared = [other in block for block in self.blocks if node in block]
        return self.field.identity(self.shape.l)[shared]
