"""Reed-Solomon, the baseline: a repair downloads k whole nodes.

Node i stores the value at a_i of the polynomial that takes the message's values at the first k
points. Choosing the basis that way makes the code systematic and keeps it MDS.
"""

from collections.abc import Iterable

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Sizes, require_points
from meshmend.codes.families.evaluation import EvaluationCode


def sizes(n: int, k: int, field: Field) -> Sizes:
    require_points(n, "n", field)
    return Sizes(d=k, l=1, beta=1, M=k)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [()]


class Code(EvaluationCode):
    def generators(self) -> Matrix:
        return self.evaluate(self.lagrange(range(self.shape.k)).T)

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.field.identity(1)

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        at_failed = self.field.matmul(self.lagrange(helpers), self.psi[failed, :, None])
        return list(at_failed[:, None])
