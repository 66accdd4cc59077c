"""Determinant codes (Elyasi and Mohajer), with d = k. Mode m = 1 is MBR, and m = k is MSR.

The table Z has an entry Z[A][j] for each m-subset A of 0..d-1 and each j < d. The message fills
those with j <= max A; the others make each (m+1)-subset's alternating sum zero. Node i stores
Z psi_i.
"""

import itertools
from collections.abc import Iterable

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Shape, Sizes, require, require_points
from meshmend.codes.families.evaluation import EvaluationCode, Pattern
from meshmend.codes.families.subsets import joined, numbered, sign, sizes_at_mode, without


def sizes(n: int, k: int, m: int, field: Field) -> Sizes:
    require(1 <= m <= k, f"1 <= m <= k = {k}")
    require_points(n, "n", field)
    return sizes_at_mode(k, k, m)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(m,) for m in range(1, k + 1)]


class Code(EvaluationCode):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.m = shape.parameters["m"]
        self.subsets = numbered(itertools.combinations(range(shape.d), self.m))
        faces = numbered(itertools.combinations(range(shape.d), self.m - 1))
        # R(v)[A without j, A] = +-v[j]. Both the helpers and the failed node apply it.
        terms = [
            (faces[without(subset, j)], column, j, sign(place + 1))
            for subset, column in self.subsets.items()
            for place, j in enumerate(subset)
        ]
        self.r = Pattern(len(faces), shape.l, terms, field)
        # R(psi_f) has rank beta: its rows without 0 give the others, because psi_f[0] = 1.
        self.sent = [row for face, row in faces.items() if 0 not in face]
        self.sent_with_zero = [self.subsets[joined(face, 0)] for face in faces if 0 not in face]

    def generators(self) -> Matrix:
        shape = self.shape
        z = self.field.zeros(shape.d, shape.l, shape.M)
        symbols = itertools.count()
        for subset, row in self.subsets.items():
            for j in range(subset[-1] + 1):
                z[j, row, next(symbols)] = 1
        signs = [sign(self.m + 1 + place) for place in range(self.m)]
        for subset, row in self.subsets.items():
            for j in range(subset[-1] + 1, shape.d):
                others = [z[i, self.subsets[(*without(subset, i), j)]] for i in subset]
                z[j, row] = self.signed_sum(signs, others)
        return self.evaluate(z)

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.r.at(self.psi[failed])[self.sent]

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        """U_h is R(c_h) transposed, after the map that restores the rows that were not sent."""
        restore = self.field.negate(self.r.at(self.psi[failed])[:, self.sent_with_zero])
        return [self.field.matmul(self.r.at(c).T, restore) for c in self.lagrange(helpers)]
