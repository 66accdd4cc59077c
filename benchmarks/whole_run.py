"""A whole run on 1 GiB, from start-up to the comparison, against zfec's encoding alone."""

import tempfile
import time
from pathlib import Path

import numpy as np
import zfec

from benchmarks.commands import MIB, measure_run
from benchmarks.harness import BenchmarkError, Row

SIZE, N, K = 2**30, 14, 10
_CHECKED_BYTES = 4096


def zfec_encode_seconds(blocks: list[bytes]) -> float:
    start = time.perf_counter()
    shares = zfec.Encoder(K, N).encode(blocks)
    seconds = time.perf_counter() - start
    last = list(range(N - K, N))
    decoded = zfec.Decoder(K, N).decode([bytes(shares[i][:_CHECKED_BYTES]) for i in last], last)
    if [bytes(block) for block in decoded] != [block[:_CHECKED_BYTES] for block in blocks]:
        raise BenchmarkError("zfec's shares do not decode")
    return seconds


def run():
    data = np.random.default_rng(1).bytes(SIZE)
    length = -(-SIZE // K)
    blocks = [data[at : at + length].ljust(length, b"\0") for at in range(0, SIZE, length)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        del data
        keys = f'code={{family="rs", n={N}, k={K}}}', f"data.file={path}", "repair.strategy=auto"
        turns = [(measure_run("geant", *keys)[0], zfec_encode_seconds(blocks)) for _ in range(3)]
    work = "whole run: 1 GiB, RS (14,10), GÉANT"
    ours, theirs = min(cost.wall_s for cost, _ in turns), min(seconds for _, seconds in turns)
    yield Row(work, "zfec's encode alone", ours, theirs, "s", at_most=2)
    peak = max(cost.peak_bytes for cost, _ in turns)
    yield Row(f"{work}, peak", "the coded size", peak / MIB, N * length / MIB, "MiB", at_most=1.3)
