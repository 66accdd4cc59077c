"""Product-matrix MSR codes (Rashmi, Shah and Kumar), for every d >= 2k-2.

The message fills two symmetric l x l matrices. Node i has a point a_i, and stores
(S1 + lambda_i S2) phi_i. The entries of phi_i and of lambda_i phi_i are together the first 2l
powers of a_i, and there are two ways to divide them:

- With the key `points`, as in the paper: phi_i = (1, a_i, ..., a_i^(l-1)) and lambda_i = a_i^l.
  That loses data when two lambda_i are equal, so such points are refused.
- Without it: phi_i = (1, a_i^2, a_i^4, ...) and lambda_i = a_i, which always differ.

For d > 2k-2 the code is shortened: it has z = d-2k+2 further nodes, which always store zero.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Construction, Shape, Sizes, require
from meshmend.codes.elements import as_elements
from meshmend.errors import ParameterError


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


def checked_points(given: object, shape: Shape, field: Field) -> list[int]:
    """A user's points, if the paper's construction is a code on them."""
    n, k = shape.n, shape.k
    if shape.d != 2 * k - 2:
        raise ParameterError(
            f"pm-msr with points needs d = 2k-2 = {2 * k - 2}, got d={shape.d}; "
            "change d, or leave points out"
        )
    elements = as_elements("points", given, field)
    if elements.shape != (n,):
        found = len(elements) if elements.ndim == 1 else "a nested list"
        raise ParameterError(f"points must be n={n} field elements, one for each node; got {found}")
    points: list[int] = elements.tolist()
    by_power: dict[int, int] = {}
    for point, power in zip(points, field.powers(elements, k)[:, -1].tolist(), strict=True):
        if (earlier := by_power.get(power)) == point:
            raise ParameterError(f"points has {point} twice; give each node its own")
        if earlier is not None:
            raise ParameterError(
                f"the points {earlier} and {point} are equal when raised to the power k-1 = "
                f"{k - 1} in {field}, so some k nodes would not decode; "
                + _other_point(point, elements, k, field)
            )
        by_power[power] = point
    return points


def _other_point(point: int, points: Matrix, k: int, field: Field) -> str:
    # At most k-1 elements share a power, so a free one is among these if there is any.
    tried = np.arange(1, min(len(points) * k, field.order) + 1) % field.order
    powers = field.powers(tried, k)[:, -1]
    if (most := len(set(powers.tolist()))) < len(points):
        return f"only {most} points can differ in that power, so lower n, or leave points out"
    free = tried[~np.isin(powers, field.powers(points, k)[:, -1])]
    return f"replace {point} with another point, such as {free[0]}"


class Code(Construction):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.z = shape.d - 2 * shape.k + 2
        # Which powers of a point make phi, and which make lambda phi.
        if "points" in shape.parameters:
            self.a = field.array(shape.parameters["points"])
            self.in_phi, self.in_lambda_phi = slice(shape.l), slice(shape.l, None)
        else:
            self.a = points_with_distinct_squares(shape.n + self.z, field)
            self.in_phi, self.in_lambda_phi = slice(0, None, 2), slice(1, None, 2)
        self.psi = field.powers(self.a, 2 * shape.l)
        self.phi = self.psi[:, self.in_phi]
        self.lambdas = self.psi[:, self.in_lambda_phi][:, 0]

    def points(self) -> Matrix:
        return self.a[: self.shape.n]

    def lagrange(self, helpers: Sequence[int]) -> Matrix:
        # The zero nodes are helpers too. They send zero, so their polynomials are dropped.
        nodes = [*helpers, *range(self.shape.n, len(self.a))]
        return linalg.inverse(self.psi[nodes], self.field).T[: len(helpers)]

    def generators(self) -> Matrix:
        # In a basis that starts with the zero nodes' phi, their conditions can be read off.
        field, n = self.field, self.shape.n
        basis = np.vstack([self.phi[n:], field.identity(self.shape.l)[self.z :]])
        back = linalg.inverse(basis, field)
        s1, s2 = self._message_matrices()
        stored = []
        for factor, phi in zip(self.lambdas[:n], field.matmul(self.phi[:n], back), strict=True):
            both = field.add(s1.times(phi), s2.times(field.multiply(factor, phi)))
            stored.append(field.matmul(back, both))
        return np.stack(stored)

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        return self.phi[failed, None]

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        """The helpers' symbols are values of one polynomial, which holds S1 phi_f and S2 phi_f."""
        field, lagrange = self.field, self.lagrange(helpers)
        of_s2 = field.multiply(self.lambdas[failed], lagrange[:, self.in_lambda_phi])
        return list(field.add(lagrange[:, self.in_phi], of_s2)[:, :, None])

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
