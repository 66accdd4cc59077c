"""Gauss-Jordan elimination over GF(2^8)."""

import numpy as np

from meshmend.codes.gf256 import PRODUCT, RECIPROCAL, Bytes, require_rows
from meshmend.codes.kernel import matmul
from meshmend.errors import InputError

_SMALL_CELLS = 40_000  # Up to here, one pivot at a time beats panels.
_PANEL = 96  # Columns whose pivots are found together.
_BATCH = _PANEL + 8  # Rows searched for them. The spares make up for a few dependent ones.
_UPDATE_ROWS = 128
_LOOKUP_CELLS = 8000  # Above this, an outer product is quicker from all 256 multiples of its row.
_ELEMENTS = np.arange(256, dtype=np.uint8)[:, None]


def row_reduce(matrix: Bytes, pivot_columns: int | None = None) -> tuple[Bytes, list[int]]:
    """Return the reduced row echelon form of `matrix`, as a new array, and its pivot columns.

    Row i of the result has its pivot in column pivots[i]; these are the leftmost independent
    columns. Only the first `pivot_columns` may hold one, and the others just follow the row
    operations: reducing [A | B] in the columns of an invertible A gives [I | A^-1 B].
    """
    require_rows(matrix, "matrix")
    if pivot_columns is not None and pivot_columns < 0:
        raise InputError(f"pivot_columns must be 0 or more, got {pivot_columns}")
    work = np.array(matrix, order="C")
    limit = work.shape[1] if pivot_columns is None else min(pivot_columns, work.shape[1])
    if work.size <= _SMALL_CELLS:
        return work, _reduce_in_place(work, limit)
    return _reduce_by_panels(work, limit)


def _reduce_in_place(work: Bytes, limit: int) -> list[int]:
    pivots: list[int] = []
    for column in range(limit):
        rank = len(pivots)
        if rank == len(work):
            break
        factors = work[:, column]
        used = factors.nonzero()[0]
        if not len(used) or used[-1] < rank:
            continue
        found = rank if factors[rank] else used[used.searchsorted(rank)]
        row = PRODUCT[RECIPROCAL[factors[found]]].take(work[found])
        if 2 * len(used) > len(work):
            work ^= _outer(factors, row)
        elif len(used) > 1:
            work[used] ^= _outer(factors[used], row)
        if found != rank:
            work[found] = work[rank]
        work[rank] = row
        pivots.append(column)
    return pivots


def _outer(column: Bytes, row: Bytes) -> Bytes:
    if len(column) * len(row) <= _LOOKUP_CELLS:
        return PRODUCT.take(column, axis=0).take(row, axis=1)
    return matmul(_ELEMENTS, row[None]).take(column, axis=0)


def _reduce_by_panels(work: Bytes, limit: int) -> tuple[Bytes, list[int]]:
    """Find a panel's pivots in a few rows, and clear them from all others by one product.

    A later batch may find a pivot left of an earlier one's. No pivot row is nonzero left of its
    pivot, so clearing keeps the echelon form, and sorting the rows at the end completes it.
    """
    pivot_of_row = np.full(len(work), limit)
    for start in range(0, limit, _PANEL):
        rest, width = work[:, start:], min(_PANEL, limit - start)
        while True:
            free = (pivot_of_row == limit).nonzero()[0]
            batch = free[rest[free, :width].any(axis=1)][:_BATCH]
            if not len(batch):
                break
            tracked = np.hstack([rest[batch, :width], np.eye(len(batch), dtype=np.uint8)])
            pivots = _reduce_in_place(tracked, width)
            reduced = matmul(tracked[:, width:], rest[batch])
            factors = rest[:, pivots]
            factors[batch] = 0
            _subtract_product(rest, factors, reduced[: len(pivots)])
            rest[batch] = reduced
            pivot_of_row[batch[: len(pivots)]] = start + np.array(pivots)
    order = pivot_of_row.argsort(kind="stable")
    return work[order], sorted(pivot_of_row[pivot_of_row < limit].tolist())


def _subtract_product(work: Bytes, factors: Bytes, rows: Bytes) -> None:
    touched = np.flatnonzero(factors.any(axis=1))
    for start in range(0, len(touched), _UPDATE_ROWS):
        targets = touched[start : start + _UPDATE_ROWS]
        work[targets] ^= matmul(factors[targets], rows)
