"""The kernel's plain twin: the same product with numpy alone."""

import numpy as np

from meshmend.codes.gf256 import PRODUCT, Bytes

_NARROW = 512  # Below this width, one call for each coefficient costs more than its arithmetic.
_TILE = 64 * 1024


def multiply(matrix: Bytes, rows: Bytes, out: Bytes) -> None:
    """Fill `out` with the product. The shapes agree, and `out` is apart from `rows`."""
    matrix = matrix.copy()  # `out` may overlap it.
    out[...] = 0
    if rows.shape[1] < _NARROW:
        for source in matrix.any(axis=0).nonzero()[0]:
            out ^= PRODUCT.take(matrix[:, source], axis=0).take(rows[source], axis=1)
        return
    for start in range(0, rows.shape[1], _TILE):
        tile = slice(start, start + _TILE)
        for coefficients, row in zip(matrix.T, rows[:, tile], strict=True):
            data = bytearray(row.data)
            for target in coefficients.nonzero()[0]:
                scaled = data.translate(PRODUCT[coefficients[target]].data)
                out[target, tile] ^= np.frombuffer(scaled, np.uint8)


def cost_ns(matrix: Bytes, width: int) -> int:
    """Roughly how long `multiply` takes."""
    if width < _NARROW:
        return 5000 * (1 + matrix.shape[1]) + matrix.size * (width + 16)
    return int(np.count_nonzero(matrix)) * (2000 + width // 2) + matrix.shape[1] * 2000 + 5000
