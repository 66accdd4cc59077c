"""Tamo and Barg's locally repairable codes: each node follows from the r others of its group.

A polynomial p is constant on each group of r+1 points. A codeword holds the values of a combination
of x^(t mod r) p(x)^(t div r), for t < k, which within a group has a degree below r.
"""

import functools
from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import GF256, Field, Matrix
from meshmend.codes.construction import ListedRepairs, Sizes, require
from meshmend.codes.gf256 import POWERS
from meshmend.codes.ways import Way


def sizes(n: int, k: int, r: int, field: Field) -> Sizes:
    require(field is GF256, "the field GF(256)")
    require(1 <= r <= k, f"1 <= r <= k = {k}")
    require(256 % (r + 1) == 0 or 255 % (r + 1) == 0, "r+1 to be a power of two or divide 255")
    require(n % (r + 1) == 0, f"r+1 = {r + 1} to divide n")
    require(k <= n * r // (r + 1), f"k <= n*r/(r+1) = {n * r // (r + 1)}")
    return Sizes(d=r, l=1, beta=1, M=k)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(r,) for r in range(1, k + 1) if n % (r + 1) == 0]


class Code(ListedRepairs):
    def generators(self) -> Matrix:
        """The data is in the first r nodes of each group, as far as it reaches."""
        r = self.shape.parameters["r"]
        x, p = self._points_and_values(r + 1)
        group, member = np.divmod(np.arange(self.shape.k), r)
        values = GF256.multiply(
            GF256.powers(x, r)[:, member], GF256.powers(p, group[-1] + 1)[:, group]
        )
        return GF256.matmul(values, linalg.inverse(values[group * (r + 1) + member]))[:, None]

    def points(self) -> Matrix:
        return self._points_and_values(self.shape.parameters["r"] + 1)[0]

    def ways(self, failed: int) -> list[Way]:
        size = self.shape.parameters["r"] + 1
        first = failed - failed % size
        return [self.read_whole(node for node in range(first, first + size) if node != failed)]

    def distance(self) -> int:
        n, k, r = self.shape.n, self.shape.k, int(self.shape.parameters["r"])
        return n - k - -(-k // r) + 2

    def _points_and_values(self, size: int) -> tuple[Matrix, Matrix]:
        """The groups are the cosets of an additive subgroup, or else of a multiplicative one."""
        nodes = np.arange(self.shape.n)
        if 256 % size == 0:
            factors = [GF256.add(nodes, shift) for shift in range(size)]
            return GF256.array(nodes), functools.reduce(GF256.multiply, factors)
        exponents = nodes // size + 255 // size * (nodes % size)
        return POWERS[exponents], POWERS[exponents * size % 255]
