"""Short linear fingerprints of rows, which obey every linear relation that the rows do."""

import functools
import hashlib
import math

import numpy as np

from meshmend.codes.gf256 import Bytes, require_rows
from meshmend.codes.kernel import matmul

FINGERPRINT_BYTES = 8

# These are part of the map's definition: both ends of a link must draw the same one.
_DOMAIN = b"meshmend fingerprint 1\0"
_LINE = 128  # Short enough for the kernel to read a row nearly in order.
_SHORTEST_FOLDED = 4096


def fingerprint(rows: Bytes, seed: bytes) -> Bytes:
    """Map each row to FINGERPRINT_BYTES bytes, by a GF(2^8)-linear map drawn from `seed`.

    The map depends only on the seed and the row length, on every platform. A long row is cut into
    pages of lines, and one random matrix folds each page into 8 lines. A second one maps all of
    those, with any bytes left over, to the result. Each stage sends a fixed nonzero input to zero
    with a chance of at most 2^-64. So a nonzero row that was fixed before the seed has a zero
    fingerprint with a chance of at most 2^-63, if SHAKE-128 is taken as random. Whoever knows the
    seed can forge a match.
    """
    require_rows(rows, "rows")
    count, length = rows.shape
    folds, finish = _matrices(seed, length)
    short = np.empty((count, finish.shape[1]), np.uint8)
    read = written = 0
    for fold in folds:
        pages = rows[:, read : read + fold.shape[1] * _LINE]
        targets = short[:, written : written + FINGERPRINT_BYTES * _LINE]
        for page, target in zip(pages, targets, strict=True):
            matmul(fold, page.reshape(-1, _LINE), target.reshape(-1, _LINE))
        read, written = read + pages.shape[1], written + targets.shape[1]
    short[:, written:] = rows[:, read:]
    return np.ascontiguousarray(matmul(finish, short.T).T)


@functools.lru_cache(maxsize=16)
def _matrices(seed: bytes, length: int) -> tuple[list[Bytes], Bytes]:
    """The first stage's matrix for each page, and the second stage's."""
    lines = length // _LINE if length >= _SHORTEST_FOLDED else 0
    page_lines = max(1, min(lines, 4 * math.isqrt(length)))  # This keeps both matrices small.
    starts = range(0, lines, page_lines)
    short_length = length + (len(starts) * FINGERPRINT_BYTES - lines) * _LINE
    stream = hashlib.shake_128(_DOMAIN + length.to_bytes(8, "little") + seed)
    cells = np.frombuffer(stream.digest(FINGERPRINT_BYTES * (page_lines + short_length)), np.uint8)
    fold, finish = np.split(cells.reshape(FINGERPRINT_BYTES, -1), [page_lines], axis=1)
    return [fold[:, : lines - start] for start in starts], finish
