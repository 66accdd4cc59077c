"""Product-matrix MSR codes (Rashmi, Shah and Kumar), for every d >= 2k-2.

The message fills two symmetric l x l matrices. Node i stores (S1 + a_i S2) phi_i, with
phi_i = (1, a_i^2, a_i^4, ...). The usual choice, powers of a_i and the factor a_i^l, loses data
when two of those factors are equal; here the factors are the points themselves.

For d > 2k-2 the code is shortened: it has z = d-2k+2 further nodes, which always store zero.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape, Sizes, require


def sizes(n: int, k: int, d: int, field: Field) -> Sizes:
    require(k >= 2, "k >= 2")
    require(2 * k - 2 <= d, f"d >= 2k-2 = {2 * k - 2} (gpm and clay allow a smaller d)")
    require(d < n, f"d <= n-1 = {n - 1}")
    room = squares(field)
    require(n + d - 2 * k + 2 <= room, f"n+d-2k+2 <= {room}, the number of squares in {field}")
    return Sizes(d=d, l=d - k + 1, beta=1, M=k * (d - k + 1))


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(d,) for d in range(2 * k - 2, n)]


def squares(field: Field) -> int:
    return field.order if field.characteristic == 2 else (field.order + 1) // 2


def points_with_distinct_squares(count: int, field: Field) -> Matrix:
    # Only a and -a share a square, so twice as many elements are enough to choose from.
    elements = np.arange(1, min(2 * count, field.order) + 1) % field.order
    return field.array(elements[elements <= field.negate(elements)][:count])


class Code(Construction):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.z = shape.d - 2 * shape.k + 2
        self.a = points_with_distinct_squares(shape.n + self.z, field)
        self.phi = field.powers(field.multiply(self.a, self.a), shape.l)

    def generators(self) -> Matrix:
        # In a basis that starts with the zero nodes' phi, their conditions can be read off.
        field, n = self.field, self.shape.n
        basis = np.vstack([self.phi[n:], field.identity(self.shape.l)[self.z :]])
        back = linalg.inverse(basis, field)
        s1, s2 = self._message_matrices()
        stored = []
        for a, phi in zip(self.a[:n], field.matmul(self.phi[:n], back), strict=True):
            both = field.add(s1.times(phi), s2.times(field.multiply(a, phi)))
            stored.append(field.matmul(back, both))
        return np.stack(stored)

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.phi[failed, None]

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        """Row j of U_h is L[2j] + a_f L[2j+1], for h's Lagrange polynomial L over all helpers."""
        field = self.field
        # The zero nodes are helpers too. They send zero, so their columns are dropped.
        at = np.concatenate([self.a[list(helpers)], self.a[self.shape.n :]])
        lagrange = linalg.inverse(field.powers(at, len(at)), field)[:, : len(helpers)]
        columns = field.add(lagrange[0::2], field.multiply(self.a[failed], lagrange[1::2]))
        return np.hsplit(columns, len(helpers))

    def _message_matrices(self) -> tuple["_Symmetric", "_Symmetric"]:
        """Upper triangles, row by row, such that row i < z of S1 + a_(n+i) S2 is zero."""
        s1, s2 = _Symmetric(self.shape, self.field), _Symmetric(self.shape, self.field)
        symbols = itertools.count()
        triangle = list(itertools.combinations_with_replacement(range(self.shape.l), 2))
        minus_a = self.field.negate(self.a[self.shape.n :])
        for row, column in triangle:
            if row >= self.z:
                s1.put(row, column, next(symbols))
        for row, column in triangle:
            if row < column < self.z:
                continue  # two zero nodes with different factors force both entries to 0
            symbol = next(symbols)
            s2.put(row, column, symbol)
            if row < self.z:
                s1.put(row, column, symbol, minus_a[row])
        return s1, s2


class _Symmetric:
    """A symmetric l x l matrix whose entries are multiples of message symbols."""

    def __init__(self, shape: Shape, field: Field) -> None:
        self._shape, self._field = shape, field
        self._symbols = np.zeros((shape.l, shape.l), dtype=int)
        self._factors = field.zeros(shape.l, shape.l)

    def put(self, row: int, column: int, symbol: int, factor: int = 1) -> None:
        both = [row, column], [column, row]
        self._symbols[both], self._factors[both] = symbol, factor

    def times(self, vector: Matrix) -> Matrix:
        """The product with a vector, as an l x M matrix that acts on the message."""
        rows, columns = np.nonzero(self._factors)
        product = self._field.zeros(self._shape.l, self._shape.M)
        values = self._field.multiply(self._factors[rows, columns], vector[columns])
        product[rows, self._symbols[rows, columns]] = values
        return product
