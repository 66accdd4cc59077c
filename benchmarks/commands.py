"""Runs `meshmend run` as a user would, in a process of its own."""

import json
import sys
from pathlib import Path

from benchmarks.harness import BenchmarkError, ProcessCost, measure_process

MESHMEND = Path(sys.executable).with_name("meshmend")
MIB = 2**20


def measure_run(scenario: str, *assignments: str, engine: str = "sim") -> tuple[ProcessCost, dict]:
    """What the run cost, and its first operation. A run whose bytes differ exits with 1."""
    options = [word for assignment in assignments for word in ("--set", assignment)]
    cost = measure_process([MESHMEND, "run", scenario, "--json", "--engine", engine, *options])
    operation = json.loads(cost.stdout)["operations"][0]
    if operation["payload_bytes"] != operation["symbols"] * operation["codewords"]:
        raise BenchmarkError("the payload that was counted is not what the symbols come to")
    return cost, operation
