"""Measures the shortlist in the emulator, where each node fails in turn, and ranks it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import fsum

import msgspec

from meshmend.codes.algebra.field import GF256
from meshmend.codes.construction import Shape, require_within_limits
from meshmend.emulator.advice.candidates import EligibleCodes, eligible_codes, label, table_of
from meshmend.emulator.advice.problem import Problem, Trial, limit_admitting, overhead
from meshmend.emulator.advice.result import Advice, Choice, Figure, Score, ranked
from meshmend.emulator.advice.shortlist import FINALISTS, Shortlister
from meshmend.emulator.common import terminal
from meshmend.emulator.common.units import counted
from meshmend.emulator.results.result import Operation, Result
from meshmend.emulator.runner import run_setup
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError, ParameterError
from meshmend.nodes.planning.arcs import is_priced
from meshmend.nodes.planning.tree import breadth_first_tree
from meshmend.nodes.planning.view import View

REAL_BYTES_UP_TO = 64 * 2**20

_ELIMINATION_STEPS_A_MESSAGE = 100_000  # about as much work as simulating one message
_MEASURING_WORK = 250_000  # for the runners-up; the favourite, RS and yours are always measured
_SLOW_WORK = 2_000_000
_NAMED = 3  # of the codes that are left out for one reason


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
    for operation in result.operations:
        if operation.status != "ok":
            raise InputError(
                f"{problem.source.name}: {label(trial.candidate.table)} did not repair "
                f"{operation.target!r}: {operation.reason or operation.status}; "
                "`meshmend run` with that code shows more"
            )
    goal = figure(result.operations, problem.measure)
    score = Score(goal.mean, goal.worst, figure(result.operations, "payload_bytes").mean)
    return Measurement(trial, setup, result, score)


def figure(operations: Sequence[Operation], field: str) -> Figure:
    # A repair that crosses no priced link has no cost.
    values = {operation.target: getattr(operation, field) or 0 for operation in operations}
    worst_node = max(values, key=values.__getitem__)
    return Figure(fsum(values.values()) / len(values), values[worst_node], worst_node)


def measuring_work(problem: Problem, trial: Trial) -> int:
    """Roughly, in simulated messages."""
    code, (root, *others) = trial.candidate.code, trial.holders
    view = View(problem.network, root)
    edges = len(breadth_first_tree(view, view.nearest_first(others)[: code.d])) - 1
    slices = -(-problem.columns(code) * code.l // problem.setup.config.policy.slice_bytes)
    algebra = sum(part.M**3 for part in {part.code for part in code.parts})
    return code.n * (edges * slices + algebra // _ELIMINATION_STEPS_A_MESSAGE)


def advise(problem: Problem, *, progress: bool = False) -> tuple[Advice, Setup]:
    """The advice, and the winner's scenario."""
    eligible = eligible_codes(problem)
    with terminal.progress("searching", FINALISTS + 3, shown=progress) as advance:
        shortlister = Shortlister(problem, eligible, advance)
        shortlist = shortlister.shortlist()
    yours = Trial(problem.yours, problem.start) if problem.yours else None
    trials, skipped = _affordable(problem, shortlist, yours)
    measured = _measure_and_rank(problem, trials, progress=progress)
    choices = [_choice(problem, one, yours=one.trial is yours) for one in measured]
    policy = problem.setup.config.policy
    advice = Advice(
        goal=problem.goal,
        measure=problem.measure,
        n=problem.n,
        k=problem.k,
        max_overhead=float(problem.max_overhead),
        data_bytes=problem.setup.data.size,
        strategy=policy.strategy,
        tree=policy.tree,
        seed=problem.setup.scenario.seed,
        topology=measured[0].result.topology,
        placement_kept=problem.keep_placement,
        codes_tried=shortlister.codes_tried,
        stacks_tried=shortlister.stacks_tried,
        rs_wins=choices[0].code["family"] == "rs",
        ranking=tuple(_beside_rs(problem, choices)),
        left_out=tuple(_left_out(problem, eligible, skipped)),
        warnings=problem.setup.topology.warnings,
    )
    return advice, measured[0].setup


def _affordable(
    problem: Problem, shortlist: Sequence[Trial], yours: Trial | None
) -> tuple[list[Trial], list[Trial]]:
    """The trials to measure, the favourite first, and those that would take too long."""
    trials, skipped, spent = [], [], 0
    for trial in shortlist:
        same_code = yours and label(trial.candidate.table) == label(yours.candidate.table)
        if yours and same_code and trial.holders == yours.holders:
            trials.append(yours)
            continue
        work = measuring_work(problem, trial)
        if trials and trial.candidate.code.family != "rs" and spent + work > _MEASURING_WORK:
            skipped.append(trial)
        else:
            trials.append(trial)
            spent += work
    return trials + ([yours] if yours and yours not in trials else []), skipped


def _measure_and_rank(
    problem: Problem, trials: Sequence[Trial], *, progress: bool
) -> list[Measurement]:
    if progress and sum(measuring_work(problem, trial) for trial in trials) > _SLOW_WORK:
        terminal.warn(
            "measuring will take minutes or more; less data, a larger repair.slice or a smaller "
            "code makes it quicker"
        )
    payload = problem.source.table["data"].get("payload", "real")
    real_bytes = payload == "real" and problem.setup.data.size <= REAL_BYTES_UP_TO
    measured = []
    with terminal.progress("measuring", len(trials), shown=progress) as advance:
        for trial in trials:
            measured.append(measure(problem, trial, real_bytes=real_bytes and trial is trials[0]))
            advance(1)
    # Of equals, the user's own comes first: it needs no change.
    yours, start = problem.yours, problem.start
    measured.sort(key=lambda one: (one.trial.candidate is not yours, one.trial.holders != start))
    over = [one for one in measured if not problem.fits(overhead(one.trial.candidate.code))]
    within = (one for one in measured if one not in over)
    order = ranked(within, lambda one: one.score, lambda one: one.trial.candidate.code)
    if real_bytes and order[0].verified is None:
        order[0] = measure(problem, order[0].trial, real_bytes=True)
    return order + over


def _choice(problem: Problem, measurement: Measurement, *, yours: bool) -> Choice:
    candidate, operations = measurement.trial.candidate, measurement.result.operations
    code = candidate.code
    return Choice(
        label=label(candidate.table),
        code=candidate.table,
        d=code.d,
        l=code.l,
        beta=code.beta,
        M=code.M,
        overhead=float(overhead(code)),
        within_limit=problem.fits(overhead(code)),
        yours=yours,
        placement=measurement.trial.holders,
        verified=measurement.verified,
        payload_bytes=figure(operations, "payload_bytes"),
        wire_bytes=figure(operations, "wire_bytes"),
        seconds=figure(operations, "seconds"),
        cost=figure(operations, "cost") if is_priced(problem.network) else None,
    )


def _beside_rs(problem: Problem, choices: Sequence[Choice]) -> Iterator[Choice]:
    plain = next(choice for choice in choices if choice.code["family"] == "rs")
    baseline = plain.figure(problem.measure).mean
    for choice in choices:
        ratio = choice.figure(problem.measure).mean / baseline if baseline else None
        yield msgspec.structs.replace(choice, ratio_to_rs=ratio)


def _left_out(problem: Problem, eligible: EligibleCodes, skipped: Sequence[Trial]) -> Iterator[str]:
    if eligible.over_limit:
        enough = limit_admitting(max(map(overhead, eligible.over_limit)))
        codes = counted(len(eligible.over_limit), "code")
        yield f"{codes} over the overhead limit, up to --max-overhead {enough}"
    buildable = [shape for shape in eligible.too_large if _can_be_built(shape)]
    if buildable:
        yield (
            f"{_examples(buildable)}, too slow to measure unasked; "
            f"try --max-message {max(shape.M for shape in buildable)}"
        )
    if beyond := [shape for shape in eligible.too_large if not _can_be_built(shape)]:
        yield f"{_examples(beyond)}, past the sizes that meshmend can build"
    if skipped:
        names = "; ".join(label(trial.candidate.table) for trial in skipped)
        yield f"runners-up by estimate that are slow to measure: {names}"
    if problem.yours and not problem.yours.code.any_k_decode:
        yield f"durability: unlike in the others, not every {problem.k} nodes of your code decode"
    if problem.ignored:
        yield f"ignored in the scenario: {', '.join(problem.ignored)}"


def _can_be_built(shape: Shape) -> bool:
    try:
        require_within_limits(shape.n, shape.l, shape.M, GF256)
    except ParameterError:
        return False
    return True


def _examples(shapes: Sequence[Shape]) -> str:
    named = ", ".join(label(table_of(shape)) for shape in shapes[:_NAMED])
    return f"{counted(len(shapes), 'code')} ({named}{', ...' if shapes[_NAMED:] else ''})"
