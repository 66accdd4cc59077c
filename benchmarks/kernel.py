"""`matmul` beside Intel's ISA-L, on one thread and the same buffers."""

import ctypes
import importlib.metadata
from collections.abc import Callable, Iterator
from statistics import geometric_mean

import numpy as np

from benchmarks.harness import BenchmarkError, Row, time_pair
from meshmend.codes import make_code
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul, warm_up

PEER = "ISA-L 2.32"
KIB = 1024
DENSE_SHAPES = ((4, 10), (8, 8), (1, 8))
SPARSE_CODES = {
    "moulin": {"n": 7, "k": 5, "d": 6, "s": 4},
    "clay": {"n": 9, "k": 6, "d": 8},
    "pm-mbr": {"n": 12, "k": 5, "d": 8},
    "pm-msr": {"n": 12, "k": 5, "d": 8},
}


def run() -> Iterator[Row]:
    warm_up()
    isal = _load_isal()
    rng = np.random.default_rng(0)
    dense = [
        _compare(isal, "dense", rng.integers(1, 256, shape, np.uint8), width)
        for shape in DENSE_SHAPES
        for width in (64 * KIB, 1024 * KIB)
    ]
    yield from dense
    yield _mean("matmul, dense, geometric mean", dense, at_least=1)
    sparse = [_encoding(isal, family) for family in SPARSE_CODES]
    yield from sparse
    yield _mean("matmul, families' generators, geometric mean", sparse, at_least=3)


def _encoding(isal: ctypes.CDLL, family: str) -> Row:
    """The generators of all nodes as one matrix, on about 1 MiB of input."""
    generators = make_code(family, **SPARSE_CODES[family]).generators
    matrix = np.asarray(generators).reshape(-1, generators.shape[-1])
    name = f"{family} ({np.count_nonzero(matrix) / matrix.size:.0%} nonzero)"
    return _compare(isal, name, matrix, width=KIB * (KIB // matrix.shape[1]))


def _mean(work: str, rows: list[Row], at_least: float) -> Row:
    ours = geometric_mean(row.ours for row in rows)
    theirs = geometric_mean(row.theirs for row in rows)
    return Row(work, PEER, ours, theirs, "GB/s", at_least=at_least)


def _compare(isal: ctypes.CDLL, name: str, matrix: Bytes, width: int) -> Row:
    height, depth = matrix.shape
    rows = np.random.default_rng(1).integers(0, 256, (depth, width), np.uint8)
    out = np.empty((height, width), np.uint8)
    peer = _isal_product(isal, matrix, rows, out)

    def same_bytes(*_: object) -> bool:
        expected = matmul(matrix, rows)
        np.invert(expected, out=out)  # So that the peer has to write every byte.
        peer()
        return np.array_equal(out, expected)

    seconds = time_pair(lambda: matmul(matrix, rows, out), peer, same_bytes, repeats=9)
    ours, theirs = (rows.size / time / 1e9 for time in seconds)
    return Row(
        f"matmul, {name} {height}x{depth}, {width // KIB} KiB rows", PEER, ours, theirs, "GB/s"
    )


def _load_isal() -> ctypes.CDLL:
    for file in importlib.metadata.files("pyeclib") or ():
        if file.name.startswith("libisal"):
            return ctypes.CDLL(str(file.locate()))
    raise BenchmarkError("this build of pyeclib bundles no ISA-L; its Linux wheel does")


def _isal_product(isal: ctypes.CDLL, matrix: Bytes, rows: Bytes, out: Bytes) -> Callable[[], None]:
    """ISA-L's product, with its tables and pointers made ahead, outside the timing."""
    height, depth = matrix.shape
    tables = ctypes.create_string_buffer(32 * matrix.size)
    isal.ec_init_tables(depth, height, matrix.tobytes(), tables)
    sources, targets = (
        (ctypes.c_void_p * len(array))(*(row.ctypes.data for row in array)) for array in (rows, out)
    )
    width = rows.shape[1]
    return lambda: isal.ec_encode_data(width, depth, height, tables, sources, targets)
