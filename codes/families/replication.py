"""Replication: every node stores the data, and a repair copies any one survivor."""

from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Sizes, require


def sizes(n: int, k: int, field: Field) -> Sizes:
    require(k == 1, "k = 1")
    return Sizes(d=1, l=1, beta=1, M=1)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [()]


class Code(Construction):
    def generators(self) -> Matrix:
        return self.field.array(np.ones((self.shape.n, 1, 1)))

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.field.identity(1)
