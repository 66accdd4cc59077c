"""What the families share whose nodes store the values of polynomials at their own points."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape

# (row, column, slot, sign): add sign * vector[slot] at (row, column).
Term = tuple[int, int, int, int]


def points(count: int, field: Field) -> Matrix:
    """The elements 1, 2, ..., and 0 when all the others are taken."""
    return field.array(np.arange(1, count + 1) % field.order)


class Pattern:
    """A matrix whose every entry is a whole multiple of one entry of a vector."""

    def __init__(self, height: int, width: int, terms: Iterable[Term], field: Field) -> None:
        multiples: Counter[tuple[int, int, int]] = Counter()
        for row, column, slot, sign in terms:
            multiples[row, column, slot] += sign
        self._size, self._field = (height, width), field
        self._rows, self._columns, self._slots = np.array([*multiples], int).reshape(-1, 3).T
        self._multiples = field.integers([*multiples.values()])

    def at(self, vector: Matrix) -> Matrix:
        matrix = self._field.zeros(*self._size)
        values = self._field.multiply(self._multiples, vector[self._slots])
        matrix[self._rows, self._columns] = values
        return matrix


class EvaluationCode(Construction):
    """Node i has the point a_i and the vector psi_i = (1, a_i, ..., a_i^(d-1))."""

    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.psi = field.powers(points(shape.n, field), shape.d)

    def evaluate(self, table: Matrix) -> Matrix:
        """The generators when node i stores psi_i times a d x l table of rows of length M."""
        shape = self.shape
        stored = self.field.matmul(self.psi, table.reshape(shape.d, -1))
        return stored.reshape(shape.n, shape.l, shape.M)

    def points(self) -> Matrix:
        return points(self.shape.n, self.field)

    def lagrange(self, helpers: Sequence[int]) -> Matrix:
        """A row c_h for each helper."""
        return linalg.inverse(self.psi[list(helpers)], self.field).T

    def signed_sum(self, signs: Sequence[int], rows: Sequence[Matrix]) -> Matrix:
        weights = self.field.integers([signs])
        return self.field.array(self.field.matmul(weights, np.reshape(rows, (-1, self.shape.M)))[0])


class ExteriorCode(EvaluationCode):
    """The repair that Moulin and cascade codes share, given their two patterns.

    A helper applies `contract` at psi_f, and U_h applies `expand` at c_h. The contraction has rank
    beta, so only its rows `sent`, whose subsets lack 0, are sent. Because psi_f[0] = 1, its columns
    `sent_with_zero`, times `sent_signs`, restore all the rows from those.
    """

    contract: Pattern
    expand: Pattern
    sent: list[int]
    sent_with_zero: list[int]
    sent_signs: list[int]

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.contract.at(self.psi[failed])[self.sent]

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        field = self.field
        columns = self.contract.at(self.psi[failed])[:, self.sent_with_zero]
        restore = field.multiply(columns, field.integers(self.sent_signs))
        return [field.matmul(self.expand.at(c), restore) for c in self.lagrange(helpers)]
