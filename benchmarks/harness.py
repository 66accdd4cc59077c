"""What every benchmark shares: timing a pair fairly, and the row that reports it.

A benchmark is a module in this folder with `def run() -> Iterable[Row]`.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Ours = TypeVar("Ours")
Theirs = TypeVar("Theirs")

_SHORTEST_SAMPLE_S = 0.01


class BenchmarkError(Exception):
    """Nothing can be reported: a peer is missing, or one side failed or gave a wrong output."""


@dataclass(frozen=True)
class Row:
    """Our figure and the peer's, in one unit. The target, if any, bounds ours / theirs."""

    work: str
    peer: str
    ours: float
    theirs: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def met(self) -> bool | None:
        """None if the row has no target."""
        if self.at_least is None and self.at_most is None:
            return None
        return (self.at_least or 0) <= self.ratio <= (self.at_most or math.inf)


def time_pair(
    ours: Callable[[], Ours],
    theirs: Callable[[], Theirs],
    check: Callable[[Ours, Theirs], object],
    repeats: int = 9,
) -> tuple[float, float]:
    """The best CPU seconds for one call of each, taking turns so that both meet the same load.

    An untimed first call of each warms it up. `check` gets those two results, and returns
    whether both are right.
    """
    if not check(ours(), theirs()):
        raise BenchmarkError("one of the pair gave a wrong output")
    samples = [(_sample(ours), _sample(theirs)) for _ in range(repeats)]
    return min(sample[0] for sample in samples), min(sample[1] for sample in samples)


def _sample(work: Callable[[], object]) -> float:
    """CPU seconds a call, over enough calls to outlast the clock's grain."""
    calls = 0
    start = time.process_time()
    while (elapsed := time.process_time() - start) < _SHORTEST_SAMPLE_S:
        batch = max(1, calls // 2)
        for _ in range(batch):
            work()
        calls += batch
    return elapsed / calls


@dataclass(frozen=True)
class ProcessCost:
    wall_s: float
    cpu_s: float
    peak_bytes: int
    stdout: str


# A child's peak memory starts at its parent's, so a bare interpreter stands between us and it.
_LAUNCHER = """
import json, os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
wall = time.perf_counter() - start
with open(sys.argv[1], "w") as file:
    json.dump([wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss], file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def measure_process(command: Sequence[str | Path], cwd: Path | None = None) -> ProcessCost:
    """Run a command to its end. Raises BenchmarkError unless it exits with 0."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "cost.json")
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, report, *command]
        done = subprocess.run(launcher, cwd=cwd, capture_output=True, text=True)
        if done.returncode:
            raise BenchmarkError(f"{command[0]} exited with {done.returncode}: {done.stderr}")
        wall_s, cpu_s, peak = json.loads(report.read_text())
    return ProcessCost(wall_s, cpu_s, peak * (1 if sys.platform == "darwin" else 1024), done.stdout)


def process_pair(
    ours: Sequence[str | Path],
    theirs: Sequence[str | Path],
    check: Callable[[str, str], object],
    repeats: int = 5,
) -> tuple[ProcessCost, ProcessCost]:
    """The quickest run of each command, taking turns. `check` judges what each pair printed."""
    runs = [(measure_process(ours), measure_process(theirs)) for _ in range(repeats)]
    if not all(check(our.stdout, their.stdout) for our, their in runs):
        raise BenchmarkError("one of the pair gave a wrong output")
    our, their = (min(side, key=lambda cost: cost.wall_s) for side in zip(*runs, strict=True))
    return our, their
