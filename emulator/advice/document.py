"""From an adviser's ranked outcomes to the advice."""

from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import structs

from meshmend.emulator.advice.adviser import Adviser
from meshmend.emulator.advice.candidates import name_of
from meshmend.emulator.advice.outcome import Outcome
from meshmend.emulator.advice.problem import overhead
from meshmend.emulator.advice.ranking import unbeaten
from meshmend.emulator.advice.result import Advice, Choice
from meshmend.emulator.durability.assessment import data_doubts, ignored_line
from meshmend.emulator.durability.wording import LEFT_OUT, format_nines, in_place
from meshmend.emulator.placement.settings import LEVELS, at_least
from meshmend.emulator.results.result import TopologySummary
from meshmend.nodes.planning.arcs import is_priced

_TB = 10**12
_LITTLE_DATA = 10**9
_NINES_A_TIE = 50  # so that a tie of 0.1% is 0.02 nines, about the error of their samples


def advice_of(adviser: Adviser) -> Advice:
    problem, winner = adviser.problem, adviser.outcomes[0]
    network, config = problem.setup.topology.network, winner.setup.config
    short = [x for x in adviser.outcomes if adviser.is_below_min_nines(x) and not x.trial.yours]
    shown = [outcome for outcome in adviser.outcomes if outcome not in short]
    marks = unbeaten([_counts(outcome) for outcome in shown])
    choices = (_choice(adviser, outcome) for outcome in shown)
    not_survived = tuple(_not_survived(adviser, winner))
    doubts = [*data_doubts(winner.setup, problem.rates)]
    # Doubts about the nines matter little to a user who never asked for them.
    asked = problem.min_nines is not None or problem.scenario.durability is not None
    of_rows = _row_warnings(adviser, shown)
    warnings = (*winner.setup.warnings, *problem.rates.warnings, *of_rows, *doubts * asked)
    limit = problem.max_overhead or max(overhead(x.trial.candidate.code) for x in shown)
    return Advice(
        goal=problem.goal,
        measure=problem.measure,
        n=config.code.n,
        k=config.code.k,
        max_overhead=float(limit),
        data_bytes=winner.setup.data.size,
        strategy=config.policy.strategy,
        tree=config.policy.tree,
        seed=problem.scenario.seed,
        topology=TopologySummary.of(network),
        placement_kept=problem.keep_placement,
        codes_tried=adviser.codes_tried,
        stacks_tried=adviser.stacks_tried,
        rs_wins=config.code.family == "rs",
        ranking=tuple(structs.replace(x, unbeaten=y) for x, y in zip(choices, marks, strict=True)),
        left_out=(*_below(adviser, short), *adviser.left_out, *_ignored(adviser, shown)),
        warnings=(*warnings, *not_survived),
        menu=problem.plain is None,
        min_nines=problem.min_nines,
        stripes=config.placement.stripes,
        failure=_failure(winner),
        survive=adviser.survive or winner.setup.survives,
        not_survived=not_survived,
        assumptions=tuple(_rates(adviser)),
    )


def _failure(outcome: Outcome) -> Literal["node", "host", "disk"]:
    config = outcome.setup.config
    if not outcome.problem.is_cluster and len(outcome.rebuilds) == config.code.n:
        return "node"
    return "host" if outcome.failed == "host" else "disk"


def _counts(outcome: Outcome) -> tuple[float, ...]:
    """Less is better on each."""
    survives = outcome.setup.survives
    return (
        float(overhead(outcome.setup.config.code)),
        outcome.per_byte("cost" if is_priced(outcome.problem.network) else "payload_bytes"),
        outcome.figure("seconds").mean,
        10 ** (-outcome.durability.nines / _NINES_A_TIE),
        sum(not at_least(survives, level) for level in LEVELS),
    )


def _choice(adviser: Adviser, outcome: Outcome) -> Choice:
    problem, trial, code = adviser.problem, outcome.trial, outcome.trial.candidate.code
    priced, excluded = is_priced(problem.network), adviser.excluded(outcome)
    return Choice(
        label=name_of(problem, trial.candidate),
        code=trial.candidate.table,
        d=code.d,
        l=code.l,
        beta=code.beta,
        M=code.M,
        overhead=float(overhead(code)),
        within_limit=excluded is None,
        yours=trial.yours,
        placement=outcome.setup.config.placement.holders(0),
        verified=outcome.verified,
        payload_bytes=outcome.figure("payload_bytes"),
        wire_bytes=outcome.figure("wire_bytes"),
        seconds=outcome.figure("seconds"),
        cost=outcome.figure("cost") if priced else None,
        ratio_to_rs=_ratio_to_rs(adviser, outcome),
        n=code.n,
        k=code.k,
        survives=outcome.setup.survives,
        nines=outcome.durability.nines,
        payload_per_byte=outcome.per_byte("payload_bytes"),
        cost_per_tb=outcome.per_byte("cost") * _TB if priced else None,
        restored_bytes=outcome.figure("restored_bytes").mean,
        method=outcome.method,
        unbeaten=None,
        excluded=excluded,
        placement_rules=trial.rules,
        durability=outcome.durability,
    )


def _ratio_to_rs(adviser: Adviser, outcome: Outcome) -> float | None:
    """To the best plain RS with the same n and k."""
    own = outcome.setup.config.code
    for other in adviser.outcomes:
        code = other.setup.config.code
        if (code.family, code.n, code.k) == ("rs", own.n, own.k):
            return outcome.score.mean / other.score.mean if other.score.mean else None
    return None


def _not_survived(adviser: Adviser, winner: Outcome) -> Iterator[str]:
    yield from adviser.placer.not_survived
    if not at_least(winner.setup.survives, level := adviser.placer.target):
        yield (
            f"The scenario's own placement does not survive the loss of a {level}, and another "
            f'could: set placement.survive = "{level}", or let the advice move the nodes.'
        )


def _row_warnings(adviser: Adviser, shown: Sequence[Outcome]) -> Iterator[str]:
    """The winner's. Of the other rows, only what flatters them beside it."""
    problem, (winner, *others) = adviser.problem, shown
    own = (line for line in winner.durability.warnings if line not in problem.rates.warnings)
    yield from (f"{name_of(problem, winner.trial.candidate)}: {line}" for line in own)
    for kind in problem.rates.afr:
        waiting = [x for x in others if (time := x.times.get(kind)) and time.why_in_place]
        if waiting:
            names = ", ".join(name_of(problem, x.trial.candidate) for x in waiting)
            yield f"{names}: a lost {kind} cannot be rebuilt on the survivors. {in_place(kind)}"


def _below(adviser: Adviser, short: Sequence[Outcome]) -> Iterator[str]:
    problem = adviser.problem
    if short:
        names = (
            f"{name_of(problem, x.trial.candidate)}: {format_nines(x.durability.nines, 2)}"
            for x in short
        )
        yield f"with fewer than {problem.min_nines:g} nines: {'; '.join(names)}"


def _ignored(adviser: Adviser, shown: Sequence[Outcome]) -> list[str]:
    ignored = [*adviser.problem.ignored]
    if adviser.problem.scenario.placement.local and not any(
        "local" in x.trial.rules for x in shown
    ):
        ignored.append("placement.local, since no code here has local groups")
    return ignored_line(ignored)


def _rates(adviser: Adviser) -> Iterator[str]:
    rates = adviser.problem.rates
    each = ", ".join(f"{rate:g} of each {kind}" for kind, rate in rates.afr.items())
    yield f"Nines are of the yearly chance of losing any data. Failures a year: {each}."
    setup = adviser.outcomes[0].setup
    if setup.data.size < _LITTLE_DATA and rates.afr.keys() - rates.given_seconds.keys():
        yield "So little data is rebuilt at once; for nines to rely on, give the real amount."
    yield f"The nines leave out {LEFT_OUT[0]}."
