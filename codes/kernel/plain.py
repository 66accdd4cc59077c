"""The kernel's plain twin: the same product with numpy alone."""

import numpy as np

from meshmend.codes.gf256 import PRODUCT, Bytes

TINY = 4096
"""Up to this many multiplications, one look-up does them all."""

_NARROW = 512  # Below this width, one call for each coefficient costs more than its arithmetic.
_TILE = 64 * 1024


def multiply(matrix: Bytes, rows: Bytes, out: Bytes) -> None:
    """Fill `out` with the product. The shapes agree, and `out` is apart from `rows`."""
    if matrix.size * rows.shape[1] <= TINY:
        out[...] = np.bitwise_xor.reduce(PRODUCT[matrix[:, :, None], rows], axis=1)
        return
    matrix = matrix.copy()  # `out` may overlap it.
    out[...] = 0
    if rows.shape[1] < _NARROW:
        for source in np.flatnonzero(matrix.any(axis=0)):
            out ^= PRODUCT.take(matrix[:, source], axis=0).take(rows[source], axis=1)
    else:
        for start in range(0, rows.shape[1], _TILE):
            _add_product(matrix, rows[:, start : start + _TILE], out[:, start : start + _TILE])


def _add_product(matrix: Bytes, rows: Bytes, out: Bytes) -> None:
    for coefficients, row in zip(matrix.T, rows, strict=True):
        data = bytearray(row.data)
        for target in coefficients.nonzero()[0]:
            scaled = data.translate(PRODUCT[coefficients[target]].data)
            out[target] ^= np.frombuffer(scaled, np.uint8)


def cost_ns(matrix: Bytes, width: int) -> int:
    """Roughly how long `multiply` takes."""
    depth = len(matrix.T)
    if matrix.size * width <= TINY:
        return 5000 + 5 * matrix.size * width
    if width < _NARROW:
        return 5000 * depth + matrix.size * (width + 16)
    return 2000 * depth + int(np.count_nonzero(matrix)) * (2000 + width // 2)
