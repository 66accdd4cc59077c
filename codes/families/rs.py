"""Reed-Solomon, the baseline: a repair downloads k whole nodes.

Node i stores the value at a_i of the polynomial that takes the message's values at the first k
points. Choosing the basis that way makes the code systematic and keeps it MDS. The key `matrix`
puts another library's parities in place of these.
"""

from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Sizes, require_points
from meshmend.codes.families.evaluation import EvaluationCode
from meshmend.codes.families.rs_matrices import PARITIES


def sizes(n: int, k: int, field: Field) -> Sizes:
    require_points(n, "n", field)
    return Sizes(d=k, l=1, beta=1, M=k)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [()]


class Code(EvaluationCode):
    def generators(self) -> Matrix:
        if matrix := self.shape.parameters.get("matrix"):
            n, k = self.shape.n, self.shape.k
            return np.vstack([self.field.identity(k), PARITIES[matrix](n, k)])[:, None]
        return self.evaluate(self.lagrange(range(self.shape.k)).T)

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.field.identity(1)

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix] | None:
        if "matrix" in self.shape.parameters:
            return None
        at_failed = self.field.matmul(self.lagrange(helpers), self.psi[failed, :, None])
        return list(at_failed[:, None])
