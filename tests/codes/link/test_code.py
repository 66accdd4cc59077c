from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reedsolo

from meshmend.codes.link import code as link_code
from meshmend.codes.link.code import Layout, correct, encode
from meshmend.errors import InputError
from tests.codes.field_oracle import product, random_bytes


def codewords(coded, layout):
    blocks = coded.reshape(len(coded), layout.block_length, layout.blocks)
    return [block.tobytes() for row in blocks for block in row.T]


def damage(rng, coded, layout, counts):
    """Change counts[row, block] symbols of each block."""
    shape = (len(coded), layout.block_length, layout.blocks)
    chosen = rng.random(shape).argsort(axis=1) < counts[:, None, :]
    return coded ^ (rng.integers(1, 256, shape, np.uint8) * chosen).reshape(coded.shape)


@pytest.mark.parametrize(
    ("length", "parity", "blocks", "data"),
    [(0, 32, 0, 0), (1, 0, 1, 1), (223, 32, 1, 223), (224, 32, 2, 112), (7, 254, 7, 1)],
)
def test_a_row_takes_the_fewest_equal_blocks(length, parity, blocks, data):
    assert Layout.of(length, parity) == Layout(length, blocks, data, parity)


@pytest.mark.parametrize(
    ("length", "parity"),
    [(1, 1), (40, 16), (223, 32), (1000, 7), (300, 204), (3, 254), (65_000, 2)],
)
def test_every_block_is_reedsolos_codeword(length, parity):
    layout = Layout.of(length, parity)
    rows = random_bytes(np.random.default_rng(1), 2, length)
    coded = encode(rows, layout)
    padded = np.pad(rows, ((0, 0), (0, layout.blocks * layout.data - length)))
    assert np.array_equal(coded[:, : padded.shape[1]], padded)
    codec, blocks = reedsolo.RSCodec(parity), codewords(coded, layout)
    assert blocks == [codec.encode(block[: layout.data]) for block in blocks]


def test_combining_coded_rows_equals_coding_the_combination():
    rng = np.random.default_rng(2)
    layout = Layout.of(700, 20)
    matrix, rows = random_bytes(rng, 2, 5), random_bytes(rng, 5, 700)
    combined = product(matrix, encode(rows, layout))
    assert np.array_equal(combined, encode(product(matrix, rows), layout))


@pytest.mark.parametrize("parity", [2, 3, 8, 33, 204, 254])
@pytest.mark.parametrize(("count", "blocks"), [(1, 1), (3, 4), (70, 1), (2, 260)])
def test_errors_up_to_half_the_parity_are_corrected_and_counted(parity, count, blocks):
    rng = np.random.default_rng(parity)
    layout = Layout.of(max(blocks, blocks * (255 - parity) - 17), parity)
    sent = encode(random_bytes(rng, count, layout.length), layout)
    counts = rng.integers(0, parity // 2 + 1, (count, blocks))
    counts[0, 0] = parity // 2
    received = damage(rng, sent, layout, counts)
    received.flags.writeable = False
    result = correct(received, layout)
    assert (result.corrected, result.failed) == (counts.sum(), 0)
    assert np.array_equal(result.coded, sent)


def test_thousands_of_blocks_in_a_strided_array_are_corrected():
    rng = np.random.default_rng(3)
    layout = Layout.of(10, 4)
    sent = encode(random_bytes(rng, 5000, 10), layout)
    result = correct(np.asfortranarray(damage(rng, sent, layout, np.full((5000, 1), 2))), layout)
    assert result.corrected == 10_000
    assert np.array_equal(result.coded, sent)


@pytest.mark.parametrize(("length", "parity"), [(30, 1), (100, 2), (250, 4), (60, 5), (20, 12)])
@pytest.mark.parametrize("batch", [1, 150])
def test_past_its_strength_a_block_fails_or_miscorrects_as_in_reedsolo(length, parity, batch):
    rng = np.random.default_rng(4)
    layout, codec = Layout.of(length, parity), reedsolo.RSCodec(parity)
    sent = encode(random_bytes(rng, 150, length), layout)
    received = damage(rng, sent, layout, rng.integers(0, parity + 3, (150, 1)))
    expected, failures = [], 0
    for block in codewords(received, layout):
        try:
            expected.append(codec.decode(block)[1])
        except reedsolo.ReedSolomonError:
            expected.append(block)
            failures += 1
    results = [correct(part, layout) for part in np.split(received, 150 // batch)]
    assert codewords(np.vstack([result.coded for result in results]), layout) == expected
    assert sum(result.failed for result in results) == failures > 0


@pytest.mark.parametrize(
    ("count", "length", "parity"), [(2, 500, 9), (2, 500, 0), (2, 0, 9), (0, 5, 9)]
)
def test_clean_rows_come_back_as_the_same_array(count, length, parity):
    layout = Layout.of(length, parity)
    coded = encode(random_bytes(np.random.default_rng(5), count, length), layout)
    result = correct(coded, layout)
    assert coded.shape == (count, layout.coded_length)
    assert result.coded is coded
    assert (result.corrected, result.failed) == (0, 0)


def test_other_codecs_and_threads_neither_disturb_nor_are_disturbed():
    row = random_bytes(np.random.default_rng(6), 1, 50)
    expected = [reedsolo.RSCodec(parity).encode(row.tobytes()) for parity in range(1, 40)]
    for cache in ("_parity_matrix", "_full_parity_matrix", "_private_reedsolo"):
        getattr(link_code, cache).cache_clear()
    foreign_tables = reedsolo.RSCodec(4, prim=0x187).gf_exp
    with ThreadPoolExecutor(4) as pool:
        coded = pool.map(lambda parity: encode(row, Layout.of(50, parity)), range(1, 40))
    assert [block.tobytes() for block in coded] == expected
    assert reedsolo.gf_exp is foreign_tables


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Layout.of(10, 255), "0 to 254 parity"),
        (lambda: Layout.of(-1, 4), "negative"),
        (lambda: Layout(10, 1, 9, 4), "must fit"),
        (lambda: encode(np.zeros((1, 9), np.uint8), Layout.of(10, 4)), "10 bytes long, got 9"),
        (lambda: correct(np.zeros((1, 10), np.uint8), Layout.of(10, 4)), "14 bytes long, got 10"),
        (lambda: encode(np.zeros((1, 10), np.int64), Layout.of(10, 4)), "uint8"),
    ],
)
def test_wrong_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
