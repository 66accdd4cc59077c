"""Gauss-Jordan elimination over GF(2^8)."""

import numpy as np

from meshmend.codes.gf256 import PRODUCT, RECIPROCAL, Bytes


def row_reduce(matrix: Bytes, pivot_columns: int | None = None) -> tuple[Bytes, list[int]]:
    """Return the reduced row echelon form of `matrix`, and its pivot columns."""
    work = np.array(matrix, np.uint8, order="C")
    pivots: list[int] = []
    for column in range(work.shape[1])[:pivot_columns]:
        rank = len(pivots)
        candidates = work[rank:, column].nonzero()[0]
        if not len(candidates):
            continue
        found = rank + candidates[0]
        row = PRODUCT[RECIPROCAL[work[found, column]]].take(work[found])
        work[found] = work[rank]
        work ^= PRODUCT.take(work[:, column], axis=0).take(row, axis=1)
        work[rank] = row
        pivots.append(column)
    return work, pivots
