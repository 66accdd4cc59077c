"""A matrix, prepared for the native loops.

Rows that are mostly nonzero go together in tall bands. Every other row is a band of its own, which
lists only its nonzero coefficients. A band is a run of *terms*, each of 32-bit words: the number of
an input row, and then for each output row the offset of its coefficient's table.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel.paths import VectorPath

_Indices = npt.NDArray[np.intp]
_Words = npt.NDArray[np.uint32]

_DENSE_SHARE = 0.6  # Above this, a row gains more from shared loads than from skipping its zeros.
_TILE_INPUT_BYTES = 128 * 1024  # Small enough for any second-level cache.
_TILE_UNIT = 256  # A multiple of every step.


@dataclass(frozen=True, slots=True)
class _Bands:
    """Bands of one height. Band i makes rows targets[i] from terms[bounds[i] : bounds[i + 1]]."""

    targets: _Words
    terms: _Words
    bounds: _Indices

    @property
    def height(self) -> int:
        return int(self.targets.shape[1])


class Program:
    """The memory that the driver reads: `records` of four 64-bit words.

    The first holds the address of the tables, the columns in a tile, and the size of the others.
    Each of those is a band: the addresses of its function, targets, first term and terms' end.
    """

    __slots__ = ("_groups", "min_width", "records", "size")

    def __init__(
        self, matrix: Bytes, path: VectorPath, tables: Bytes, band_function: Callable[[int], int]
    ) -> None:
        self._groups = list(_split(matrix, path))
        records = [_records(bands, band_function(bands.height)) for bands in self._groups]
        for bands in self._groups:
            bands.terms[:, 1:] *= tables.shape[1]
        tile = _TILE_UNIT * max(1, _TILE_INPUT_BYTES // _TILE_UNIT // matrix.shape[1])
        header = [[tables.ctypes.data, tile, sum(part.nbytes for part in records), 0]]
        self.records = np.concatenate([np.array(header, np.int64), *records])
        self.min_width = max(path.step(bands.height) for bands in self._groups)
        self.size = self.records.nbytes + sum(bands.terms.nbytes for bands in self._groups)


def _records(bands: _Bands, function: int) -> npt.NDArray[np.int64]:
    records = np.empty((len(bands.targets), 4), np.int64)
    bounds = bands.terms.ctypes.data + bands.bounds * 4 * (1 + bands.height)
    records[:, 0] = function
    records[:, 1] = bands.targets.ctypes.data + np.arange(len(records)) * 4 * bands.height
    records[:, 2], records[:, 3] = bounds[:-1], bounds[1:]
    return records


def _split(matrix: Bytes, path: VectorPath) -> Iterator[_Bands]:
    nonzero = matrix != 0
    alone = nonzero.sum(axis=1) <= _DENSE_SHARE * np.count_nonzero(nonzero.any(axis=0))
    dense = (~alone).nonzero()[0]
    tallest = len(path.vectors)
    full = len(dense) - len(dense) % tallest
    for rows in (dense[:full], dense[full:]):
        if len(rows):
            targets = rows.reshape(-1, min(tallest, len(rows)))
            yield _dense_bands(matrix, targets, path.sources_per_turn)
    if len(dense) < len(matrix):
        yield _single_rows(matrix, alone.nonzero()[0], path.sources_per_turn)


def _dense_bands(matrix: Bytes, targets: _Indices, turn: int) -> _Bands:
    """Bands that all read the same input rows. Zero terms fill the inner loop's last turn."""
    count, height = targets.shape
    coefficients = matrix[targets]
    sources = np.flatnonzero(coefficients.any(axis=(0, 1)))
    length = len(sources) + -len(sources) % turn
    terms = np.zeros((count, length, 1 + height), np.uint32)
    terms[:, : len(sources), 0] = sources
    terms[:, : len(sources), 1:] = coefficients.take(sources, axis=2).transpose(0, 2, 1)
    bounds = np.arange(count + 1) * length
    return _Bands(targets.astype(np.uint32), terms.reshape(-1, 1 + height), bounds)


def _single_rows(matrix: Bytes, targets: _Indices, turn: int) -> _Bands:
    """A band for each row. The inner loop runs at least once, so a zero row gets zero terms."""
    coefficients = matrix[targets]
    owners, sources = np.divmod(np.flatnonzero(coefficients != 0), matrix.shape[1])
    counts = np.bincount(owners, minlength=len(targets))
    padding = np.where(counts, -counts % turn, turn)
    bounds = np.concatenate([[0], (counts + padding).cumsum()])
    places = np.arange(len(owners)) + (padding.cumsum() - padding)[owners]
    terms = np.zeros((bounds[-1], 2), np.uint32)
    terms[places, 0] = sources
    terms[places, 1] = coefficients[owners, sources]
    return _Bands(targets.astype(np.uint32)[:, None], terms, bounds)
