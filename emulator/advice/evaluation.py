"""What a code on a placement comes to: its repairs, estimated or measured, and its durability."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from math import ceil, fsum
from operator import mul
from typing import Any

import numpy as np

from meshmend.codes import LinearCode
from meshmend.emulator.advice.problem import Problem, Trial
from meshmend.emulator.advice.result import Figure
from meshmend.emulator.advice.scores import Score
from meshmend.emulator.durability.assessment import assess
from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.estimate import Rebuild, estimate_rebuilds
from meshmend.emulator.durability.rebuilds import (
    Effort,
    RebuildTime,
    failure_of,
    in_place_if_need_be,
    measure_rebuilds,
    rebuild_time,
)
from meshmend.emulator.durability.result import Durability, Method
from meshmend.emulator.placement.errors import PlacementError
from meshmend.emulator.placement.settings import Level, at_least
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import Source
from meshmend.nodes.network import Network

# For the kinds of domain that only the nines depend on.
_EFFORT = Effort(sampling=0.4, most_messages=0)
_SAMPLING_OF_OVERLAPS = 0.2
_NODES_FAILED = 600  # in a cluster, over several hosts if each has fewer
_MOST_FAILED = 16
_MOST_CLASSES = 8  # of hosts that differ; more are merged, unless the hosts are small


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One row of the advice."""

    problem: Problem
    trial: Trial
    setup: Setup  # its events are the failures
    runs: Sequence[Source]  # the scenarios that play those; `--out` writes the first
    failed: Level  # a host, or a disk
    rebuilds: Sequence[Rebuild]  # of each failure
    weights: Sequence[float]  # in proportion to the domains that each stands for
    work: float  # of measuring it, in simulated messages
    why_in_place: str | None  # although the scenario asks for new homes
    method: Method = "estimated"
    verified: bool | None = None
    # Behind the nines. They are kept when the row is measured, since they take long to find.
    times: dict[Level, RebuildTime | None] = field(default_factory=dict)

    @property
    def code(self) -> LinearCode:
        return self.trial.candidate.code

    @property
    def name(self) -> str:
        return self.problem.name_of(self.trial.candidate)

    def figure(self, name: str) -> Figure:
        # A repair that crosses no priced link has no cost.
        values = [getattr(rebuild, name) or 0 for rebuild in self.rebuilds]
        mean, worst = fsum(map(mul, values, self.weights)) / fsum(self.weights), max(values)
        return Figure(mean, worst, self.rebuilds[values.index(worst)].target)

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
        components = Components(setup.config, rates.afr)
        known = RebuildTime(self.figure("seconds").mean, self.method, self.why_in_place)
        shown = self._kinds_shown() - rates.given_seconds.keys()
        for kind in rates.afr:
            if kind in shown:
                self.times[kind] = known
            elif kind not in self.times:
                self.times[kind] = rebuild_time(setup, rates, components, kind, _EFFORT)
        return assess(setup, rates, components, self.times, _SAMPLING_OF_OVERLAPS)

    def measured(self, *, real_bytes: bool) -> "Evaluation":
        runs = [x.overridden({"data.payload": "real"} if real_bytes else {}) for x in self.runs]
        rebuilds = [each for run in runs for each in measure_rebuilds(prepare(run))]
        verified = real_bytes or None
        return replace(self, runs=runs, rebuilds=rebuilds, method="measured", verified=verified)

    def _kinds_shown(self) -> set[Level]:
        """Those whose mean rebuild the row's failures stand for."""
        placement, requests = self.setup.config.placement, self.setup.requests
        nodes = [placement.nodes_on(*each.places[0]) for each in requests]
        few = self.problem.is_cluster and sum(map(len, nodes)) < _NODES_FAILED / 4
        if few and self.method == "estimated":  # a mean over more domains is firmer
            return set()
        one_disk = all(len({placement.disks[node] for node in own}) == 1 for own in nodes)
        return {self.failed, "disk"} if one_disk else {self.failed}


def estimated(problem: Problem, trial: Trial, survive: Level) -> Evaluation:
    """`survive` is the level that the advice keeps to."""
    one = trial.candidate
    placement = trial.rules if problem.is_cluster else {"vertices": list(trial.holders)}
    tables = {"code": one.code if one.is_object else one.table, "placement": placement}
    source = replace(problem.source, table=problem.source.table | tables)
    setup = prepare(replace(source, name="its scenario"))
    failed: Level = "host" if at_least(setup.survives, "host") and survive != "disk" else "disk"
    components = Components(setup.config, [failed])
    if not (survived := components.survived(failed)):
        raise PlacementError("it cannot lose any disk; use a code with more parity")
    if problem.is_cluster:
        chosen = _typical_domains(setup, components, survived)
    else:
        holders = setup.config.placement.holders(0)
        survived.sort(key=lambda x: holders.index(components.host_and_disk(x)[0]))
        chosen = dict.fromkeys(survived, 1)
    setup = replace(setup, events=tuple(failure_of(components, x) for x in chosen))
    estimates, why = in_place_if_need_be(setup, partial(estimate_rebuilds, sampling=1))
    if why:
        source = source.overridden({"recovery.onto": "same"})
    events = [*map(_event, setup.requests)]
    # Where failed disks stay dead, a second failure in one run would meet another cluster.
    by_run = [[event] for event in events] if setup.recovery.spread and not why else [events]
    runs = [replace(source, table=source.table | {"event": each}) for each in by_run]
    rebuilds, work = [x.rebuild for x in estimates], sum(x.work for x in estimates)
    weights = [count / min(chosen.values()) for count in chosen.values()]
    return Evaluation(problem, trial, setup, runs, failed, rebuilds, weights, work, why)


def _typical_domains(setup: Setup, components: Components, among: list[int]) -> dict[int, float]:
    """Some from each class of hosts that differ, each with how many it stands for."""
    classes = _classes(setup.config.network, {x: components.host_and_disk(x)[0] for x in among})
    count = min(_NODES_FAILED * len(among) // setup.config.placement.table.size, _MOST_FAILED)
    if len(classes) == 1 and setup.recovery.spread:
        count = 1  # so that one run repeats the figures
    if len(classes) > (most := max(count, _MOST_CLASSES)):
        classes = [part.tolist() for part in np.array_split(np.concatenate(classes), most)]
    chosen: dict[int, float] = {}
    for members in classes:
        typical = components.typical(members, max(1, ceil(count * len(members) / len(among))))
        chosen |= dict.fromkeys(typical, len(members) / len(typical))
    return chosen


def _classes(network: Network, hosts: Mapping[int, str]) -> list[list[int]]:
    """Hosts cost about the same if their sites, their rates and the links round them are equal."""
    links, found = network.links, defaultdict(list)
    links_at = cache(lambda a: frozenset((links[a][b], links[b][a]) for b in links[a]))
    for number, name in hosts.items():
        host, near = network.vertices[name], frozenset(map(links_at, (name, *links[name])))
        rates = host.nic_in, host.nic_out, host.disk, host.compute
        found[host.site, rates, len(links[name]), near].append(number)
    return [*found.values()]


def _event(request: Request) -> dict[str, Any]:
    vertex, disk = request.places[0]
    return {"kind": "fail", "node": vertex} | ({} if disk is None else {"disk": disk})
