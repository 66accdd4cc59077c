"""The matrix product over GF(2^8), through which every byte passes."""

import numpy as np

from meshmend.codes.gf256 import Bytes, require_rows
from meshmend.codes.kernel.dispatch import Dispatcher
from meshmend.errors import InputError

__all__ = ["matmul", "warm_up"]

_dispatcher = Dispatcher()


def matmul(matrix: Bytes, rows: Bytes, out: Bytes | None = None) -> Bytes:
    """Return `matrix` (m x k) times `rows` (k x width) over GF(2^8), with the polynomial 0x11D.

    All are 2-D uint8 arrays, of any strides; slices of columns are used in place. The product
    overwrites `out` if that is given, which may overlap the inputs. Anything else raises
    InputError. Safe in threads and across a fork.
    """
    require_rows(matrix, "matrix")
    require_rows(rows, "rows")
    height, depth = matrix.shape
    count, width = rows.shape
    if depth != count:
        raise InputError(
            f"a {height} x {depth} matrix multiplies {depth} rows, got {count}; "
            "give one row for each of its columns"
        )
    if out is None:
        out = np.empty((height, width), np.uint8)
    else:
        require_rows(out, "out")
        if out.shape != (height, width):
            raise InputError(f"out must have the product's shape {height, width}, got {out.shape}")
        if not (flags := out.flags).writeable:
            raise InputError("out is read-only; give a writable array, or leave it out")
        owners = flags.owndata and rows.flags.owndata and out is not rows  # those lie apart
        if not owners and np.shares_memory(out, rows):
            rows = rows.copy()
    if height and depth and width:
        _dispatcher.multiply(matrix, rows, out)
    else:
        out[...] = 0
    return out


def warm_up() -> None:
    """Compile every loop now, so that later calls and forked children need not."""
    _dispatcher.warm_up()
