import ctypes
import importlib.metadata
import os

import numpy as np
import pytest

from meshmend.codes import make_code

SHAPES = pytest.mark.parametrize(
    ("k", "m"), [(1, 2), (2, 1), (4, 2), (6, 3), (10, 4), (17, 3), (29, 51), (200, 56)]
)


def files_of(package):
    try:
        return importlib.metadata.files(package)
    except importlib.metadata.PackageNotFoundError:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"no {package}")


@pytest.mark.parametrize(
    ("matrix", "rows", "of_mesh", "of_digits"),
    [
        ("isa-cauchy", "47 a7 7a ba a7 47 ba 7a", "1d c1", "ef bc 11 d8"),
        ("klauspost", "1b 1c 12 14 1c 1b 14 12", "08 6a", "3a 3b 3c 3d"),
        ("zfec", "77 40 38 0e c7 a7 0d 6c", "8b 6b", "0b 4f 6f 29"),
        ("jerasure", "01 01 01 01 01 46 8f c8", "13 d4", "01 d4 b1 2f"),
    ],
)
def test_the_vectors_of_each_library(matrix, rows, of_mesh, of_digits):
    small, large = (make_code("rs", k=k, m=m, matrix=matrix) for k, m in ((4, 2), (10, 4)))
    assert small.generators[4:].tobytes().hex(" ") == rows
    assert b"".join(small.encode(b"mesh")) == b"mesh" + bytes.fromhex(of_mesh)
    assert b"".join(large.encode(b"0123456789")) == b"0123456789" + bytes.fromhex(of_digits)


@SHAPES
def test_zfec_writes_the_same_shares(k, m):
    files_of("zfec")
    from zfec.easyfec import Encoder

    data = np.random.default_rng(k).bytes(300 * k - 1)
    theirs = [bytes(share) for share in Encoder(k, k + m).encode(data)]
    assert make_code("rs", k=k, m=m, matrix="zfec").encode(data) == theirs


@SHAPES
def test_isa_l_writes_the_same_parities(k, m):
    (library,) = (file for file in files_of("pyeclib") if file.name.startswith("libisal"))
    isal, width = ctypes.CDLL(str(library.locate())), 300
    nodes = np.zeros((k + m, width), np.uint8)
    nodes[:k] = np.random.default_rng(k).integers(0, 256, (k, width))
    matrix, tables = (ctypes.create_string_buffer(size) for size in ((k + m) * k, 32 * k * m))
    isal.gf_gen_cauchy1_matrix(matrix, k + m, k)
    isal.ec_init_tables(k, m, matrix.raw[k * k :], tables)
    sources, targets = (
        (ctypes.c_void_p * len(rows))(*(row.ctypes.data for row in rows))
        for rows in (nodes[:k], nodes[k:])
    )
    isal.ec_encode_data(width, k, m, tables, sources, targets)
    ours = make_code("rs", k=k, m=m, matrix="isa-cauchy").encode(nodes[:k].tobytes())
    assert ours == [row.tobytes() for row in nodes]
