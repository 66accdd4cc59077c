"""The arithmetic that every family is written against.

An element is a plain integer in 0..order-1, numbered as galois numbers it, and a matrix is a plain
numpy array. Only the field's methods do arithmetic on them. GF(2^8) carries the data; other
fields exist to check a construction, because in characteristic 2 every sign is +1.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from meshmend.codes import gf256, kernel
from meshmend.codes.algebra import elimination
from meshmend.errors import ParameterError

Matrix = NDArray[Any]

MAX_ORDER = 2**31


class Field(ABC):
    """A finite field. Elementwise methods broadcast as numpy does."""

    order: int
    characteristic: int
    dtype: type

    @abstractmethod
    def add(self, left: ArrayLike, right: ArrayLike) -> Matrix: ...

    @abstractmethod
    def negate(self, values: ArrayLike) -> Matrix: ...

    @abstractmethod
    def multiply(self, left: ArrayLike, right: ArrayLike) -> Matrix: ...

    @abstractmethod
    def reciprocal(self, values: ArrayLike) -> Matrix: ...

    @abstractmethod
    def _matmul(self, left: Matrix, right: Matrix) -> Matrix: ...

    @abstractmethod
    def _row_reduce(self, matrix: Matrix, pivot_columns: int) -> tuple[Matrix, list[int]]: ...

    def matmul(self, left: ArrayLike, right: ArrayLike) -> Matrix:
        left, right = self.array(left), self.array(right)
        if left.size == 0 or right.size == 0:
            return self.zeros(left.shape[0], right.shape[1])
        return self._matmul(left, right)

    def row_reduce(
        self, matrix: ArrayLike, pivot_columns: int | None = None
    ) -> tuple[Matrix, list[int]]:
        """The reduced echelon form and its pivots, sought in the first `pivot_columns` columns."""
        matrix = self.array(matrix)
        searched = matrix.shape[1] if pivot_columns is None else pivot_columns
        if matrix.size == 0 or searched == 0:
            return matrix.copy(), []
        return self._row_reduce(matrix, searched)

    def subtract(self, left: ArrayLike, right: ArrayLike) -> Matrix:
        return self.add(left, self.negate(right))

    def scale(self, factor: ArrayLike, values: Matrix) -> Matrix:
        """One element times a large array, at the speed of a matrix product."""
        product = self.matmul(np.reshape(factor, (1, 1)), values.reshape(1, -1))
        return product.reshape(values.shape)

    def array(self, elements: ArrayLike) -> Matrix:
        return np.asarray(elements, dtype=self.dtype, order="C")

    def zeros(self, *shape: int) -> Matrix:
        return np.zeros(shape, dtype=self.dtype)

    def identity(self, size: int) -> Matrix:
        return np.eye(size, dtype=self.dtype)

    def integers(self, values: ArrayLike) -> Matrix:
        """Whole numbers, such as the signs +1 and -1, as sums of the field's 1."""
        return self.array(np.asarray(values, dtype=np.int64) % self.characteristic)

    def powers(self, points: ArrayLike, count: int) -> Matrix:
        """The Vandermonde matrix with a row (1, a, ..., a^(count-1)) for each point a."""
        points = self.array(points)
        result: Matrix = np.ones((len(points), count), dtype=self.dtype)
        for exponent in range(1, count):
            result[:, exponent] = self.multiply(result[:, exponent - 1], points)
        return result

    def __repr__(self) -> str:
        return f"GF({self.order})"

    def __reduce__(self) -> tuple[Any, ...]:
        return field_of_order, (self.order,)


class _ByteField(Field):
    order, characteristic, dtype = 256, 2, np.uint8

    def add(self, left: ArrayLike, right: ArrayLike) -> Matrix:
        return self.array(self.array(left) ^ self.array(right))

    def negate(self, values: ArrayLike) -> Matrix:
        return self.array(values)

    def multiply(self, left: ArrayLike, right: ArrayLike) -> Matrix:
        return self.array(gf256.PRODUCT[self.array(left), self.array(right)])

    def reciprocal(self, values: ArrayLike) -> Matrix:
        return self.array(gf256.RECIPROCAL[self.array(values)])

    def _matmul(self, left: Matrix, right: Matrix) -> Matrix:
        return kernel.matmul(left, right)

    def _row_reduce(self, matrix: Matrix, pivot_columns: int) -> tuple[Matrix, list[int]]:
        reduced, pivots = elimination.row_reduce(matrix, pivot_columns)
        return reduced, [int(pivot) for pivot in pivots]


class _GaloisField(Field):
    dtype = np.int64

    def __init__(self, order: int, characteristic: int) -> None:
        self.order, self.characteristic = order, characteristic

    @functools.cached_property
    def galois_class(self) -> Any:
        import galois

        # galois fills its look-up tables in Python, which takes too long for a large field.
        mode: Any = "auto" if self.order <= 4096 else "jit-calculate"
        try:
            return galois.GF(self.order, compile=mode)
        except LookupError as error:
            raise ParameterError(
                f"galois knows no polynomial for {self}; choose a prime order, such as 257"
            ) from error

    def _lift(self, values: ArrayLike) -> Any:
        return self.galois_class(self.array(values), dtype=self.dtype, copy=False)

    def add(self, left: ArrayLike, right: ArrayLike) -> Matrix:
        return self.array(self._lift(left) + self._lift(right))

    def negate(self, values: ArrayLike) -> Matrix:
        return self.array(-self._lift(values))

    def multiply(self, left: ArrayLike, right: ArrayLike) -> Matrix:
        return self.array(self._lift(left) * self._lift(right))

    def reciprocal(self, values: ArrayLike) -> Matrix:
        return self.array(np.reciprocal(self._lift(values)))

    def _matmul(self, left: Matrix, right: Matrix) -> Matrix:
        return self.array(self._lift(left) @ self._lift(right))

    def _row_reduce(self, matrix: Matrix, pivot_columns: int) -> tuple[Matrix, list[int]]:
        reduced = self.array(self._lift(matrix).row_reduce(ncols=pivot_columns))
        nonzero = reduced[:, :pivot_columns] != 0
        return reduced, [int(row.argmax()) for row in nonzero if row.any()]


GF256: Field = _ByteField()


def field_of_order(order: object) -> Field:
    """The field with this many elements. Nothing imports galois until it is computed in."""
    if isinstance(order, bool) or not isinstance(order, int | np.integer):
        raise ParameterError(f"field is a number of elements, such as 256 or 257; got {order!r}")
    if not 2 <= order <= MAX_ORDER:
        raise ParameterError(f"field must be a prime power from 2 to 2^31; got {order}")
    return GF256 if order == GF256.order else _other_field(int(order))


@functools.cache
def _other_field(order: int) -> Field:
    prime = _prime_of_power(order)
    if prime is None:
        nearest = next(other for other in range(order, MAX_ORDER + 1) if _prime_of_power(other))
        raise ParameterError(
            f"field must be a prime power, got {order}; the next one is field={nearest}"
        )
    return _GaloisField(order, prime)


def _prime_of_power(number: int) -> int | None:
    prime = next((p for p in range(2, math.isqrt(number) + 1) if number % p == 0), number)
    return prime if prime ** round(math.log(number, prime)) == number else None
