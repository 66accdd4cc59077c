"""Whole-disk recovery on a fat tree, and how time and memory grow when one size grows tenfold."""

from benchmarks.commands import MIB, measure_run
from benchmarks.harness import ProcessCost, Row

N, K, SLICE_BYTES = 14, 10, 65536
RS = f'code={{family="rs", n={N}, k={K}}}'
MOST_GROWTH = 12


def recovery(pods: int = 16, held: int = 1000, slices: int = 16) -> tuple[ProcessCost, dict]:
    """A host of `fat-tree:pods` fails, with so many stripes placed that it holds about `held`."""
    stripes = held * (pods**3 // 4) // N
    # Under `auto` the widest edge carries all K helpers' rows, because switches only forward.
    size = stripes * K * slices * (SLICE_BYTES // K)
    topology = f'topology={{source="fat-tree:{pods}", bandwidth="10 Gbit/s", latency="5 us"}}'
    data = f'data={{size={size}, stripes={stripes}, payload="none"}}'
    repair = f'repair={{strategy="auto", slice={SLICE_BYTES}}}'  # "auto" would coarsen the slices
    return measure_run("geant", topology, RS, data, repair)


def real_bytes(mebibytes: int) -> tuple[ProcessCost, dict]:
    return measure_run("geant", RS, f"data.size={mebibytes} MiB", "repair.strategy=auto")


def growth(work: str, larger: ProcessCost, usual: ProcessCost):
    peer = "the usual size"
    yield Row(f"10x {work}", peer, larger.cpu_s, usual.cpu_s, "s", at_most=MOST_GROWTH)
    peaks = larger.peak_bytes / MIB, usual.peak_bytes / MIB
    yield Row(f"10x {work}, peak", peer, *peaks, "MiB", at_most=MOST_GROWTH)


def run():
    usual, operation = recovery()
    work = f"recovery of {operation['stripes']:,} stripes of 16 slices, 1,024 hosts"
    yield Row(work, "a minute", usual.wall_s, 60, "s", at_most=1)
    yield Row(f"{work}, peak", "2 GiB", usual.peak_bytes / MIB, 2048, "MiB", at_most=1)
    yield from growth("the stripes of that recovery", recovery(held=10_000)[0], usual)
    yield from growth("its vertices (13,284)", recovery(pods=36)[0], usual)
    yield from growth("its slices", recovery(slices=160)[0], usual)
    yield from growth("the data: 2 GiB of real bytes", real_bytes(2048)[0], real_bytes(205)[0])
