"""`rs` with the key `matrix`: another library's parities. Parity i sums P[i][j] * data j."""

from collections.abc import Callable

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import GF256, Matrix
from meshmend.codes.construction import Construction
from meshmend.codes.gf256 import POWERS


def _isa_cauchy(n: int, k: int) -> Matrix:
    return GF256.reciprocal(np.arange(k, n)[:, None] ^ np.arange(k))


def _jerasure(n: int, k: int) -> Matrix:
    """`reed_sol_van`: the last point is at infinity, and the first row and column are ones."""
    parities = _systematic(np.vstack([GF256.powers(np.arange(n - 1), k), GF256.identity(k)[-1:]]))
    parities = GF256.multiply(parities, GF256.reciprocal(parities[:1]))
    return GF256.multiply(parities, GF256.reciprocal(parities[:, :1]))


def _klauspost(n: int, k: int) -> Matrix:
    return _systematic(GF256.powers(np.arange(n), k))


def _zfec(n: int, k: int) -> Matrix:
    return _systematic(GF256.powers([0, *POWERS[: n - 1]], k))


def _systematic(generator: Matrix) -> Matrix:
    k = generator.shape[1]
    return GF256.matmul(generator[k:], linalg.inverse(generator[:k]))


PARITIES: dict[str, Callable[[int, int], Matrix]] = {
    "isa-cauchy": _isa_cauchy,
    "jerasure": _jerasure,
    "klauspost": _klauspost,
    "zfec": _zfec,
}


class Code(Construction):
    def generators(self) -> Matrix:
        shape = self.shape
        parities = PARITIES[shape.parameters["matrix"]](shape.n, shape.k)
        return np.vstack([GF256.identity(shape.k), parities])[:, None]

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return GF256.identity(1)
