"""Product-matrix MBR codes (Rashmi, Shah and Kumar).

The message fills a symmetric d x d matrix B whose lower right (d-k) x (d-k) block is zero. Node i
stores B psi_i: the coefficients of a polynomial g_i with g_i(a_j) = g_j(a_i).
"""

from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Sizes, require_degree, require_points
from meshmend.codes.families.evaluation import EvaluationCode, Pattern


def sizes(n: int, k: int, d: int, field: Field) -> Sizes:
    require_degree(n, k, d)
    require_points(n, "n", field)
    return Sizes(d=d, l=d, beta=1, M=k * d - k * (k - 1) // 2)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(d,) for d in range(k, n)]


class Code(EvaluationCode):
    def generators(self) -> Matrix:
        shape = self.shape
        filled = [(a, b) for a in range(shape.k) for b in range(a, shape.d)]
        terms = [
            (row, symbol, column, 1)
            for symbol, (a, b) in enumerate(filled)
            for row, column in {(a, b), (b, a)}
        ]
        b_times = Pattern(shape.l, shape.M, terms, self.field)
        return np.stack([b_times.at(psi) for psi in self.psi])

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.psi[failed, None]

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        """Each helper sends g_h(a_f) = g_f(a_h), so g_f follows by interpolation."""
        return list(self.lagrange(helpers)[:, :, None])

    def retrieval_matrices(self, nodes: tuple[int, ...]) -> list[Matrix]:
        """The node in place j sends g(b_j), ..., g(b_(d-1)); symmetry gives the earlier values.

        The points b must start with those of the contacted nodes, in their order.
        """
        others = [node for node in range(self.shape.n) if node not in nodes]
        evaluations = self.psi[[*nodes, *others][: self.shape.d]]
        return [evaluations[place:].copy() for place in range(len(nodes))]
