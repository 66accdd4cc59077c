"""The batched link code beside reedsolo, on RS(255,223)."""

from collections.abc import Iterator

import numpy as np
import reedsolo

from benchmarks.harness import Row, time_pair
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import warm_up
from meshmend.codes.link.code import Layout, correct, encode

DATA, PARITY = 223, 32
SLICE_BLOCKS = 294  # A 64 KiB slice.
PEER_BLOCKS = 20  # reedsolo does one block at a time, so its rate needs only a few.


def run() -> Iterator[Row]:
    warm_up()
    rng = np.random.default_rng(0)
    layout = Layout.of(DATA * SLICE_BLOCKS, PARITY)
    row = rng.integers(0, 256, (1, layout.length), np.uint8)
    yield _encode_and_check(row, layout)
    yield _decode("link decode, 16 errors a block, 64 KiB", row, layout, rng, at_least=200)
    yield _decode("link decode, 8 errors in a 40-byte header", row[:, :40], Layout.of(40, 16), rng)


def _first_blocks(row: Bytes, layout: Layout) -> list[bytes]:
    return [block.tobytes() for block in row.reshape(-1, layout.blocks).T[:PEER_BLOCKS]]


def _row(work: str, layout: Layout, seconds: tuple[float, float], at_least: float | None) -> Row:
    ours = layout.length / seconds[0] / 1e6
    theirs = layout.data * min(layout.blocks, PEER_BLOCKS) / seconds[1] / 1e6
    return Row(work, "reedsolo", ours, theirs, "MB/s", at_least=at_least)


def _encode_and_check(row: Bytes, layout: Layout) -> Row:
    codec = reedsolo.RSCodec(layout.parity)
    messages = _first_blocks(row, layout)
    seconds = time_pair(
        lambda: correct(encode(row, layout), layout),
        lambda: [block for block in map(codec.encode, messages) if all(codec.check(block))],
        lambda ours, theirs: (
            ours.corrected == ours.failed == 0 and _first_blocks(ours.coded, layout) == theirs
        ),
    )
    return _row("link encode and check, RS(255,223), 64 KiB", layout, seconds, at_least=1000)


def _decode(
    work: str, row: Bytes, layout: Layout, rng: np.random.Generator, at_least: float | None = None
) -> Row:
    codec = reedsolo.RSCodec(layout.parity)
    sent = encode(row, layout)
    noise = np.zeros((layout.block_length, layout.blocks), np.uint8)
    noise[: layout.parity // 2] = rng.integers(1, 256, (layout.parity // 2, layout.blocks))
    received = sent ^ rng.permuted(noise, axis=0).reshape(1, -1)
    blocks = _first_blocks(received, layout)
    seconds = time_pair(
        lambda: correct(received, layout),
        lambda: [codec.decode(block)[1] for block in blocks],
        lambda ours, theirs: (
            np.array_equal(ours.coded, sent) and theirs == _first_blocks(sent, layout)
        ),
    )
    return _row(work, layout, seconds, at_least)
