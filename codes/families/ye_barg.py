"""Ye and Barg's diagonal-matrix MSR codes, for any k < d < n.

With s = d-k+1, node i stores a symbol c(i, a) for each word a of n digits below s. For each word,

    sum over i of lambda(i, a[i])^j c(i, a) = 0,    j = 0..n-k-1,

where all lambda(i, v) = element i*s + v differ. A helper sums its symbols over the failed digit.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape, Sizes, require, require_points


def sizes(n: int, k: int, d: int, field: Field) -> Sizes:
    require(k < d < n, f"k+1 <= d <= n-1, here {k + 1} <= d <= {n - 1}")
    s = d - k + 1
    require_points(s * n, "(d-k+1)*n", field)
    return Sizes(d=d, l=s**n, beta=s ** (n - 1), M=k * s**n)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(d,) for d in range(k + 1, n)]


class Code(Construction):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.s = shape.d - shape.k + 1

    def generators(self) -> Matrix:
        """Nodes 0..k-1 hold the message; each word's checks give the other nodes' symbols."""
        field, n, k, l = self.field, self.shape.n, self.shape.k, self.shape.l
        powers = field.powers(np.arange(n * self.s), n - k)
        generators = field.zeros(n, l, k, l)
        for row, word in enumerate(itertools.product(range(self.s), repeat=n)):
            checks = powers[np.arange(n) * self.s + word].T
            parities = field.matmul(linalg.inverse(checks[:, k:], field), checks[:, :k])
            generators[:, row, :, row] = np.vstack([field.identity(k), field.negate(parities)])
        return generators.reshape(n, l, k * l)

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        by_digit = self.field.identity(self.shape.l).reshape(self.s**failed, self.s, -1)
        # The unit rows that are summed have their ones in different columns.
        return self.field.array(by_digit.max(axis=1).reshape(self.shape.beta, self.shape.l))
