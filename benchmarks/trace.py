"""`meshmend trace` on ten million lines, beside the same command on ten thousand.

The long trace is a real run's, and takes 2 GB of temporary space.
"""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import meshmend
from benchmarks.harness import BenchmarkError, ProcessCost, Row, measure_process

LONG, SHORT = 10_000_000, 10_000
# Six links each carry a slice and a quarter of a credit, and a message takes two lines.
_LINES_PER_SLICE = 15
_BYTES_PER_SLICE = 6 * 8192

Document = dict[str, Any]
# Each view's options, and whether its output agrees with the run's own figures.
_VIEWS: dict[str, tuple[list[str], Callable[[Document, Document], bool]]] = {
    "summary": ([], lambda found, ran: found["operations"] == [ran]),
    "critical path": (
        ["--critical-path"],
        lambda found, ran: sum(found["paths"][0]["causes"].values()) == round(ran["seconds"] * 1e9),
    ),
    "filter": (
        ["--event", "end"],
        lambda found, ran: [line["status"] for line in found["lines"]] == [ran["status"]],
    ),
}


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        long, short = (_measure(Path(scratch, str(lines)), lines) for lines in (LONG, SHORT))
    for view in _VIEWS:
        ours, theirs = long[view].peak_bytes / 2**20, short[view].peak_bytes / 2**20
        work = f"trace {view}, peak memory, {LONG:,} lines"
        yield Row(work, f"the same on {SHORT:,} lines", ours, theirs, "MiB", at_most=1.1)


def _measure(folder: Path, lines: int) -> dict[str, ProcessCost]:
    slices = lines // _LINES_PER_SLICE + 50  # the first window needs no credit
    scenario = {
        "topology": {"source": "tree:2,2"},
        "code": {"family": "rs", "n": 7, "k": 6},
        "data": {"size": slices * _BYTES_PER_SLICE, "payload": "none"},
        "placement": {"vertices": list("0123456")},
        "repair": {"strategy": "ip", "slice": "8 KiB"},
    }
    (ran,) = meshmend.run(scenario, out=folder).to_dict()["operations"]
    if 2 * ran["messages"] < lines:
        raise BenchmarkError(f"the trace has fewer than {lines:,} lines")
    costs = {}
    for view, (options, agrees) in _VIEWS.items():
        command = [sys.executable, "-m", "meshmend", "trace", str(folder), "--json", *options]
        costs[view] = measure_process(command)
        if not agrees(json.loads(costs[view].stdout), ran):
            raise BenchmarkError(f"the {view} of {lines:,} lines disagrees with the run")
    return costs
