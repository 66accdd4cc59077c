"""The shipped Topology Zoo sweep: two workers beside one, and beside a minute."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import BenchmarkError, Row, measure_process
from meshmend.emulator.topology.backbones import members

STRATEGIES, PLACEMENTS = 3, 10
REPEATS = 2

# The smallest graphs give error rows, so the command ends with status 1 when all is well.
_COMMAND = """
from meshmend.emulator.cli.app import main
try:
    main()
except SystemExit as stop:
    raise SystemExit(stop.code not in (0, 1))
"""


def run() -> Iterator[Row]:
    runs = [(_sweep(workers=2), _sweep(workers=1)) for _ in range(REPEATS)]
    if len({table for pair in runs for _seconds, table in pair}) != 1:
        raise BenchmarkError("the table depends on the number of workers")
    two, one = (min(seconds for seconds, _table in side) for side in zip(*runs, strict=True))
    work = f"sweep of {_rows():,} Zoo repairs, two workers"
    yield Row(work, "one minute", two, 60, "s", at_most=1)
    yield Row(work, "one worker", _rows() / two, _rows() / one, "rows/s", at_least=1.6)


def _rows() -> int:
    return len(members("zoo")) * STRATEGIES * PLACEMENTS


def _sweep(workers: int) -> tuple[float, bytes]:
    """The whole command's wall seconds, and its CSV."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["sweep", "zoo-sweep", "--out", "zoo", "--workers", str(workers), "--json"]
        cost = measure_process([sys.executable, "-c", _COMMAND, *arguments], cwd=Path(folder))
        table = Path(folder, "zoo", "results.csv").read_bytes()
    summary, too_small = json.loads(cost.stdout), table.count(b"vertices that can store")
    if (summary["rows"], summary["ok"]) != (_rows(), _rows() - too_small):
        raise BenchmarkError("a repair failed on a graph that is large enough")
    return cost.wall_s, table
