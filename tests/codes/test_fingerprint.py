import hashlib

import numpy as np
import pytest

from meshmend.codes.fingerprint import FINGERPRINT_BYTES, fingerprint
from tests.codes.field_oracle import product, random_bytes

LENGTHS = [0, 1, 100, 4095, 4096, 4200, 300_001]


@pytest.mark.parametrize("length", LENGTHS)
def test_fingerprints_obey_the_rows_linear_relations(length):
    rng = np.random.default_rng(1)
    matrix, rows = random_bytes(rng, 2, 3), random_bytes(rng, 3, length)
    combined = fingerprint(product(matrix, rows), b"seed")
    assert combined.shape == (2, FINGERPRINT_BYTES)
    assert np.array_equal(combined, product(matrix, fingerprint(rows, b"seed")))


@pytest.mark.parametrize("length", [100, 4200])
def test_every_byte_of_a_row_leaves_a_mark_of_its_own(length):
    marks = fingerprint(np.eye(length, dtype=np.uint8), b"seed")
    assert marks.any(axis=1).all()
    assert len(np.unique(marks, axis=0)) == length


def test_the_map_is_the_one_that_shake_defines():
    """300,001 bytes are a page of 2,188 lines, a page of 155, and 97 bytes left over."""
    row = random_bytes(np.random.default_rng(2), 300_001)
    stream = hashlib.shake_128(b"meshmend fingerprint 1\0" + (300_001).to_bytes(8, "little") + b"s")
    cells = np.frombuffer(stream.digest(8 * (2188 + 2 * 1024 + 97)), np.uint8).reshape(8, -1)
    pages = np.split(row[:-97].reshape(-1, 128), [2188])
    folded = [product(cells[:, : len(page)], page).ravel() for page in pages]
    expected = product(cells[:, 2188:], np.concatenate([*folded, row[-97:]])[:, None])
    assert np.array_equal(fingerprint(row[None], b"s"), expected.T)


@pytest.mark.parametrize("length", LENGTHS[1:])
def test_the_seed_matters_and_the_memory_layout_does_not(length):
    rows = random_bytes(np.random.default_rng(3), 3, length)
    marks = fingerprint(rows, b"a")
    assert np.array_equal(fingerprint(np.asfortranarray(rows), b"a"), marks)
    assert np.array_equal(fingerprint(rows[1:2], b"a"), marks[1:2])
    assert (fingerprint(rows, b"b") != marks).any(axis=1).all()


def test_no_rows_have_no_fingerprints():
    assert fingerprint(np.empty((0, 5000), np.uint8), b"").shape == (0, FINGERPRINT_BYTES)
