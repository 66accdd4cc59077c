"""Generalized product-matrix MSR codes (Duursma and Wang). t = 2 is the product-matrix code.

The message is a linear form on X (x) S^t Y, where X has dimension t, Y has dimension k-t+1, and
S^r Y is the polynomials of degree r. Node i has vectors x_i and y_i, and stores the form's values
on x_i (x) y_i S^(t-1) Y. Helper h sends those on x_h (x) y_h y_f S^(t-2) Y.
"""

import itertools
from collections.abc import Iterable
from math import comb

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape, Sizes, require, require_within_limits
from meshmend.codes.families import gpm_vectors
from meshmend.codes.families.evaluation import Pattern
from meshmend.codes.families.subsets import joined, numbered


def sizes(n: int, k: int, t: int, field: Field) -> Sizes:
    result = _sizes(n, k, t)
    require_within_limits(n, result.l, result.M, field)
    return wide_sizes(n, k, t, field)


def wide_sizes(n: int, k: int, t: int, field: Field) -> Sizes:
    result = _sizes(n, k, t)
    reach = gpm_vectors.reach(k, t, result, field)
    require(n <= reach, f"n <= {reach}: vectors for more nodes are out of reach in {field}")
    return result


def _sizes(n: int, k: int, t: int) -> Sizes:
    require(2 <= t <= k, f"2 <= t <= k = {k}")
    require((k - 1) % (t - 1) == 0, f"t-1 to divide k-1 = {k - 1}")
    d = t * (k - 1) // (t - 1)
    require(d < n, f"n > d = t(k-1)/(t-1) = {d}")
    return Sizes(d=d, l=comb(k - 1, t - 1), beta=comb(k - 2, t - 2), M=t * comb(k, t))


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(t,) for t in range(2, k + 1) if (k - 1) % (t - 1) == 0]


def multiplication(variables: int, degree: int, field: Field) -> Pattern:
    """T(y): row m holds the coefficients of the linear form y times the monomial m."""
    lower, higher = (
        numbered(itertools.combinations_with_replacement(range(variables), size))
        for size in (degree, degree + 1)
    )
    terms = [
        (row, higher[joined(monomial, j)], j, 1)
        for monomial, row in lower.items()
        for j in range(variables)
    ]
    return Pattern(len(lower), len(higher), terms, field)


class Code(Construction):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        t = shape.parameters["t"]
        self.times_stored = multiplication(shape.k - t + 1, t - 1, field)
        self.times_sent = multiplication(shape.k - t + 1, t - 2, field)
        self.x, self.y = gpm_vectors.find(shape, field, self._repair_block)

    def generators(self) -> Matrix:
        vectors = zip(self.x, self.y, strict=True)
        return np.stack([self._tensor(x, self.times_stored.at(y)) for x, y in vectors])

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.times_sent.at(self.y[failed])

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        """The helpers' blocks are a basis of X (x) S^(t-1) Y: write x_f (x) S^(t-1) Y in it."""
        basis = np.vstack([self._repair_block(self.x[h], self.y[h]) for h in helpers])
        wanted = self._tensor(self.x[failed], self.field.identity(self.shape.l))
        return np.hsplit(self.field.matmul(wanted, linalg.inverse(basis, self.field)), len(helpers))

    def _repair_block(self, x: Matrix, y: Matrix) -> Matrix:
        return self._tensor(x, self.times_sent.at(y))

    def _tensor(self, x: Matrix, matrix: Matrix) -> Matrix:
        return self.field.multiply(x[:, None], matrix[:, None, :]).reshape(len(matrix), -1)
