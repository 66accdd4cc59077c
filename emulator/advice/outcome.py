"""What a code on a placement comes to: its repairs, estimated or measured, and its durability."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import fsum
from typing import Any

from meshmend.emulator.advice.problem import Problem, Trial
from meshmend.emulator.advice.ranking import Score
from meshmend.emulator.advice.result import Figure
from meshmend.emulator.durability.assessment import assess, time_to_rebuild
from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.estimate import Rebuild, estimate_rebuilds
from meshmend.emulator.durability.rebuilds import Effort, RebuildTime, failures, rebuilds_of
from meshmend.emulator.durability.result import Durability, Method
from meshmend.emulator.placement.settings import Level, at_least
from meshmend.emulator.runner import run_setup
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import Source
from meshmend.errors import InputError

# For the kinds of domain that only the nines depend on.
_EFFORT = Effort(sampling=0.4, most_messages=0)
_SAMPLING_OF_OVERLAPS = 0.2
_NODES_FAILED = 600  # in a cluster, over several hosts if each has fewer
_MOST_FAILED = 16


@dataclass(frozen=True, eq=False)
class Outcome:
    problem: Problem
    trial: Trial
    source: Source  # the scenario that `--out` writes
    setup: Setup
    failed: Level  # a host, or a disk
    rebuilds: Sequence[Rebuild]
    method: Method
    work: float  # of measuring it, in simulated messages
    why_in_place: str | None = None  # although the scenario asks for new homes
    # Behind the nines. They are kept when the row is measured, since they take long to find.
    times: dict[Level, RebuildTime | None] = field(default_factory=dict)

    @property
    def verified(self) -> bool | None:
        return True if self.setup.config.real_bytes else None

    def figure(self, name: str) -> Figure:
        # A repair that crosses no priced link has no cost.
        values = [getattr(rebuild, name) or 0 for rebuild in self.rebuilds]
        worst = values.index(max(values))
        return Figure(fsum(values) / len(values), values[worst], self.rebuilds[worst].target)

    def per_byte(self, name: str) -> float:
        return self.figure(name).mean / self.figure("restored_bytes").mean

    @cached_property
    def score(self) -> Score:
        """The menu's codes have nodes of different sizes, so their traffic is for each byte."""
        goal, unit = self.figure(self.problem.measure), 1.0
        if self.problem.plain is None and self.problem.goal == "traffic":
            unit = self.figure("restored_bytes").mean
        return Score(goal.mean / unit, goal.worst / unit, self.figure("payload_bytes").mean / unit)

    @cached_property
    def durability(self) -> Durability:
        setup, rates = self.setup, self.problem.rates
        if self.why_in_place:  # a disk may still find new homes
            setup = replace(setup, recovery=setup.recovery._replace(spread=True))
        components = Components(setup.config, rates.afr)
        known = RebuildTime.of(self.rebuilds, self.method)._replace(why_in_place=self.why_in_place)
        shown = self._kinds_shown() - rates.given_seconds.keys()
        for kind in rates.afr:
            if kind in shown:
                self.times[kind] = known
            elif kind not in self.times:
                self.times[kind] = time_to_rebuild(setup, rates, components, kind, _EFFORT)
        return assess(setup, rates, components, self.times, _SAMPLING_OF_OVERLAPS)

    def _kinds_shown(self) -> set[Level]:
        """Those whose mean rebuild the row's failures stand for."""
        placement, requests = self.setup.config.placement, self.setup.requests
        nodes = [placement.nodes_on(each.root, each.disk) for each in requests]
        few = self.problem.is_cluster and sum(map(len, nodes)) < _NODES_FAILED / 4
        if few and self.method == "estimated":  # a mean over more domains is firmer
            return set()
        one_disk = all(len({placement.disks[node] for node in own}) == 1 for own in nodes)
        return {self.failed, "disk"} if one_disk else {self.failed}


def estimated(problem: Problem, trial: Trial, survive: Level) -> Outcome:
    """`survive` is the level that the advice keeps to."""
    one = trial.candidate
    placement = trial.rules if problem.is_cluster else {"vertices": list(trial.holders)}
    tables = {"code": one.code if one.is_object else one.table, "placement": placement}
    source = replace(problem.source, table=problem.source.table | tables)
    setup = prepare(replace(source, name="its scenario"))
    failed: Level = "host" if at_least(setup.survives, "host") and survive != "disk" else "disk"
    setup = replace(setup, events=tuple(_failures(problem, setup, failed)))
    if not setup.requests:
        raise InputError("it cannot lose any disk; use a code with more parity")
    source = replace(source, table=source.table | {"event": [*map(_event, setup.requests)]})
    why_in_place = None
    try:
        estimates = estimate_rebuilds(setup, 1)
    except InputError as error:
        if not setup.recovery.spread:
            raise
        why_in_place, source = str(error), source.overridden({"recovery.onto": "same"})
        setup = replace(setup, recovery=setup.recovery._replace(spread=False))
        estimates = estimate_rebuilds(setup, 1)
    rebuilds, work = [x.rebuild for x in estimates], sum(x.work for x in estimates)
    return Outcome(problem, trial, source, setup, failed, rebuilds, "estimated", work, why_in_place)


def measured(outcome: Outcome, *, real_bytes: bool) -> Outcome:
    source = outcome.source.overridden({"data.payload": "real"} if real_bytes else {})
    setup = prepare(source)
    rebuilds = [*rebuilds_of(run_setup(setup).operations)]
    return replace(outcome, source=source, setup=setup, rebuilds=rebuilds, method="measured")


def _failures(problem: Problem, setup: Setup, kind: Level) -> list[Request]:
    """Every domain of one stripe; of a cluster, a few typical ones."""
    placement = setup.config.placement
    components = Components(setup.config, [kind])
    count = len(components.kind_of)
    if problem.is_cluster:
        # Where failed disks stay dead, a second failure would meet another cluster.
        most = 1 if setup.recovery.spread else _MOST_FAILED
        count = max(1, min(_NODES_FAILED * count // placement.table.size, most))
    requests = [each.requests[0] for each in failures(setup, components, kind, count)]
    if not problem.is_cluster:
        requests.sort(key=lambda request: placement.holders(0).index(request.root))
    return requests


def _event(request: Request) -> dict[str, Any]:
    disk = {} if request.disk is None else {"disk": request.disk}
    return {"kind": "fail", "node": request.root} | disk
