"""Linear algebra over a field. Every function accepts matrices with no rows or no columns."""

from collections.abc import Sequence

import numpy as np

from meshmend.codes.algebra.field import GF256, Field, Matrix


def rank(matrix: Matrix, field: Field = GF256) -> int:
    return len(field.row_reduce(matrix)[1])


def inverse(matrix: Matrix, field: Field = GF256) -> Matrix:
    """The inverse. Raises numpy's LinAlgError if there is none."""
    size, columns = matrix.shape
    reduced, pivots = field.row_reduce(np.hstack([matrix, field.identity(size)]), columns)
    if not size == columns == len(pivots):
        raise np.linalg.LinAlgError(
            f"a {size} x {columns} matrix of rank {len(pivots)} has no inverse"
        )
    return field.array(reduced[:, size:])


def independent_rows(matrix: Matrix, field: Field = GF256) -> list[int]:
    """The rows that raise the rank of the rows before them."""
    return field.row_reduce(matrix.T)[1]


def express(targets: Matrix, rows: Matrix, field: Field = GF256) -> Matrix | None:
    """Y with Y @ rows == targets, or None if there is none.

    Y uses the earliest rows that suffice: its column for a row that depends on earlier ones is 0.
    """
    count = len(rows)
    system = np.vstack([rows, targets])
    # A few rows of a large, sparse code leave most of its columns empty.
    reduced, pivots = field.row_reduce(system.T[system.any(axis=0)], count)
    if reduced[len(pivots) :, count:].any():
        return None
    weights = field.zeros(len(targets), count)
    weights[:, pivots] = reduced[: len(pivots), count:].T
    return weights


def unit_rows(places: Sequence[int], width: int, field: Field = GF256) -> Matrix:
    """These rows of the identity."""
    rows = field.zeros(len(places), width)
    rows[range(len(places)), places] = 1
    return rows


def unit_weights(rows: Matrix, field: Field = GF256) -> dict[int, Matrix]:
    """What `express` gives for each row of the identity that `rows` span, by one elimination."""
    count, columns = rows.shape
    reduced, pivots = field.row_reduce(np.hstack([rows.T, field.identity(columns)]), count)
    weights = field.zeros(count, columns)
    weights[pivots] = reduced[: len(pivots), count:]
    spanned = np.flatnonzero(~reduced[len(pivots) :, count:].any(axis=0))
    return {place: weights[:, place] for place in spanned.tolist()}


def left_null_space(matrix: Matrix, field: Field = GF256) -> Matrix:
    """A basis of the rows y with y @ matrix == 0."""
    count, columns = matrix.shape
    reduced, pivots = field.row_reduce(np.hstack([matrix, field.identity(count)]), columns)
    return field.array(reduced[len(pivots) :, columns:])


def factor(matrix: Matrix, field: Field = GF256) -> tuple[Matrix, Matrix]:
    """(basis, coordinates) with basis @ coordinates == matrix, and rank(matrix) between them.

    The basis is the pivot columns; the coordinates are the nonzero rows of the echelon form.
    """
    reduced, pivots = field.row_reduce(matrix)
    return field.array(matrix[:, pivots]), reduced[: len(pivots)].copy()


def block_diagonal(blocks: Sequence[Matrix], field: Field = GF256) -> Matrix:
    result = field.zeros(*(sum(block.shape[axis] for block in blocks) for axis in (0, 1)))
    top = left = 0
    for block in blocks:
        height, width = block.shape
        result[top : top + height, left : left + width] = block
        top, left = top + height, left + width
    return result
