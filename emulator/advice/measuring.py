"""Runs a choice in the emulator: each of its n nodes fails in turn, and is repaired."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import fsum

from meshmend.emulator.advice.problem import Problem, Trial
from meshmend.emulator.advice.ranking import Score
from meshmend.emulator.advice.result import Figure
from meshmend.emulator.results.result import Operation, Result
from meshmend.emulator.runner import run_setup
from meshmend.emulator.scenario.prepare import Setup, prepare
from meshmend.nodes.planning.tree import breadth_first_tree
from meshmend.nodes.planning.view import View

REAL_BYTES_UP_TO = 64 * 2**20

_ELIMINATION_STEPS_A_MESSAGE = 100_000  # about as much work as simulating one message


@dataclass(frozen=True, eq=False)
class Measurement:
    trial: Trial
    setup: Setup
    result: Result
    score: Score

    @property
    def verified(self) -> bool | None:
        return self.result.ok if self.setup.config.real_bytes else None


def measure(problem: Problem, trial: Trial, *, real_bytes: bool) -> Measurement:
    """The scenario that runs here is the one that `--out` writes."""
    table = problem.source.table | {
        "code": trial.candidate.table,
        "data": problem.source.table["data"] | {"payload": "real" if real_bytes else "none"},
        "placement": {"vertices": list(trial.holders)},
        "event": [{"kind": "fail", "node": name} for name in trial.holders],
    }
    setup = prepare(replace(problem.source, table=table))
    result = run_setup(setup)
    goal = figure(result.operations, problem.measure)
    score = Score(goal.mean, goal.worst, figure(result.operations, "payload_bytes").mean)
    return Measurement(trial, setup, result, score)


def figure(operations: Sequence[Operation], field: str) -> Figure:
    # A repair that crosses no priced link has no cost.
    values = {operation.target: getattr(operation, field) or 0 for operation in operations}
    worst_node = max(values, key=values.__getitem__)
    return Figure(fsum(values.values()) / len(values), values[worst_node], worst_node)


def takes_real_bytes(problem: Problem) -> bool:
    payload = problem.source.table["data"].get("payload", "real")
    return bool(payload == "real") and problem.setup.data.size <= REAL_BYTES_UP_TO


def measuring_work(problem: Problem, trial: Trial) -> int:
    """Roughly, in simulated messages."""
    code, (root, *others) = trial.candidate.code, trial.holders
    view = View(problem.network, root)
    edges = len(breadth_first_tree(view, view.nearest_first(others)[: code.d])) - 1
    slices = -(-problem.columns(code) * code.l // problem.setup.config.policy.slice_bytes)
    algebra = sum(part.M**3 for part in {part.code for part in code.parts})
    return code.n * (edges * slices + algebra // _ELIMINATION_STEPS_A_MESSAGE)
