"""The matrix product over GF(2^8), through which every byte passes."""

import numpy as np

from meshmend.codes.gf256 import PRODUCT, Bytes


def matmul(matrix: Bytes, rows: Bytes, out: Bytes | None = None) -> Bytes:
    """Return `matrix` times `rows` over GF(2^8), in `out` if that is given."""
    product = np.zeros((matrix.shape[0], rows.shape[1]), np.uint8)
    for i, j in zip(*np.nonzero(matrix), strict=True):
        product[i] ^= PRODUCT[matrix[i, j]].take(rows[j])
    if out is None:
        return product
    out[...] = product
    return out


def warm_up() -> None:
    """Compile everything now, so that forked children need not."""
