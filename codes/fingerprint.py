"""Short linear fingerprints of rows, which obey every linear relation that the rows do."""

import functools
import hashlib
import math

import numpy as np

from meshmend.codes.gf256 import Bytes, require_rows
from meshmend.codes.kernel import matmul

FINGERPRINT_BYTES = 8

# These three are part of the map's definition: both ends of a link must draw the same one.
_DOMAIN = b"meshmend fingerprint 1\0"
_SHORTEST_FOLDED = 4096
_LINE_UNIT = 64


def fingerprint(rows: Bytes, seed: bytes) -> Bytes:
    """Map each row to FINGERPRINT_BYTES bytes, by a GF(2^8)-linear map drawn from `seed`.

    The map depends only on the seed and the row length, on every platform. A long row is cut into
    equal lines, which one random matrix folds into 8. A second one maps those, with any bytes left
    over, to the result. Each sends a fixed nonzero input to zero with the chance 2^-64. So a
    nonzero row that was fixed before the seed has a zero fingerprint with a chance of at most
    2^-63, if SHAKE-128 is taken as random. Whoever knows the seed can forge a match.
    """
    require_rows(rows, "rows")
    count, length = rows.shape
    fold, finish = _matrices(seed, length)
    lines, line_length = fold.shape[1], _line_length(length)
    folded_length = finish.shape[1] - (length - lines * line_length)
    short = np.empty((count, finish.shape[1]), np.uint8)
    short[:, folded_length:] = rows[:, lines * line_length :]
    if lines:
        for row, target in zip(rows, short, strict=True):
            folded = target[:folded_length].reshape(FINGERPRINT_BYTES, line_length)
            matmul(fold, row[: lines * line_length].reshape(lines, line_length), folded)
    return np.ascontiguousarray(matmul(finish, short.T).T)


def _line_length(length: int) -> int:
    """Near the square root, which keeps both matrices small. Odd multiples spread over a cache."""
    return _LINE_UNIT * (math.isqrt(length) // (4 * _LINE_UNIT) | 1)


@functools.lru_cache(maxsize=16)
def _matrices(seed: bytes, length: int) -> tuple[Bytes, Bytes]:
    line_length = _line_length(length)
    lines, left_over = divmod(length, line_length) if length >= _SHORTEST_FOLDED else (0, length)
    short_length = left_over + (FINGERPRINT_BYTES * line_length if lines else 0)
    stream = hashlib.shake_128(_DOMAIN + length.to_bytes(8, "little") + seed)
    cells = np.frombuffer(stream.digest(FINGERPRINT_BYTES * (lines + short_length)), np.uint8)
    fold, finish = np.split(cells, [FINGERPRINT_BYTES * lines])
    return fold.reshape(FINGERPRINT_BYTES, lines), finish.reshape(FINGERPRINT_BYTES, short_length)
