"""What a plan costs and how long it takes, without running it.

Time follows the network model: the plan goes down the tree, then each slice passes the disk, the
processor and the link (with the interfaces at its ends) of every step on its way up.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import fsum, inf
from typing import NamedTuple

import numpy as np

from meshmend.nodes.frames import HEADER_BYTES
from meshmend.nodes.network import NS_PER_SECOND, Network
from meshmend.nodes.planning.arcs import is_priced, ns_per_byte
from meshmend.nodes.planning.plan import Plan, Portion, Step, slice_columns

# About what a step adds to the frame that carries the plan, beside its matrices.
_STEP_BYTES = 80
# The fewest slices that a step may send before credit comes back.
_WINDOW = 5

Resource = tuple[str, str, str]  # ("link", sender, receiver), or (kind of server, vertex, "")


class Stage(NamedTuple):
    """A step's sizes, in rows."""

    vertex: str
    parent: int
    rows: int
    read: int  # from the disk
    multiplied: int  # into matrix products
    matrix_bytes: int  # in the frame that carries the plan: a bit for each entry, a byte if not 0


class Flow(NamedTuple):
    stages: Sequence[Stage]
    columns: int
    width: int  # the columns of a slice

    @classmethod
    def of(cls, portion: Portion, slice_bytes: int) -> "Flow":
        plan = portion.plan
        return cls(stages_of(plan), portion.columns, plan.slice_columns(slice_bytes))

    @classmethod
    def widest(cls, stages: Sequence[Stage], columns: int, slice_bytes: int) -> "Flow":
        return cls(stages, columns, slice_columns((one.rows for one in stages[1:]), slice_bytes))

    @property
    def slices(self) -> int:
        return max(1, -(-self.columns // self.width))


def plan_cost(network: Network, plan: Plan) -> float:
    """The price of one codeword; its symbols if no link has a price."""
    return stages_cost(network, plan.steps)


def estimate_seconds(network: Network, portions: Iterable[Portion], slice_bytes: int) -> float:
    """The time that the portions take together, alone on the network. It errs on the long side."""
    return Schedule(network, [Flow.of(one, slice_bytes) for one in portions]).at_most_seconds()


def stages_cost(network: Network, stages: Sequence[Stage] | Sequence[Step]) -> float:
    if not is_priced(network):
        return sum(stage.rows for stage in stages[1:])
    price = fsum(
        stage.rows * (network.links[stage.vertex][stages[stage.parent].vertex].cost or 0)
        for stage in stages[1:]
    )
    return float(f"{price:.12g}")  # so that 0.1 + 0.2 ties with 0.3


def stages_of(plan: Plan) -> list[Stage]:
    stages = []
    for step in plan.steps:
        read = 0 if step.local is None else int(step.local.any(axis=0).sum())
        combined = 0 if step.combine is None else step.combine.shape[1]
        matrices = [matrix for matrix in (step.local, step.combine) if matrix is not None]
        size = sum(matrix.size // 8 + int(np.count_nonzero(matrix)) for matrix in matrices)
        stages.append(Stage(step.vertex, step.parent, step.rows, read, read + combined, size))
    return stages


class _Work(NamedTuple):
    """Nanoseconds at one resource."""

    first: float  # for the first slice
    last: float
    total: float


class _Times(NamedTuple):
    """When slices pass a point, in nanoseconds."""

    first: float
    last_but_one: float
    last: float


_Phase = dict[Resource, _Work]  # resources that a slice passes at the same time


@dataclass(frozen=True, slots=True)
class _Pipeline:
    stages: Sequence[Stage]
    slices: int
    phases: list[list[_Phase]]  # of each stage


class Schedule:
    """The time of some flows that run at once, from above and from below."""

    def __init__(self, network: Network, flows: Iterable[Flow]) -> None:
        self._network = network
        self._shared: dict[Resource, _Work] = defaultdict(lambda: _Work(0, 0, 0))
        self._pipelines = [self._pipeline(flow) for flow in flows]

    def busy_ns(self) -> dict[Resource, float]:
        return {resource: work.total for resource, work in self._shared.items()}

    def at_most_seconds(self) -> float:
        """As if each slice waited, at every resource, for a slice of each other user."""
        starts = self._starts(queued=True)
        ends = []
        for pipeline, start in zip(self._pipelines, starts, strict=True):
            times = self._at_root(pipeline, start, None)
            # Until the root has its first slice, credit lets no branch get far ahead.
            works = [self._shared[key] for own in pipeline.phases for phase in own for key in phase]
            held_back = max((work.total - _WINDOW * work.first for work in works), default=0)
            ends.append(max(times.last, times.first + held_back))
        return max(ends) / NS_PER_SECOND

    def at_least_seconds(self) -> float:
        """The longer of the time without sharing, and the time of the busiest resource."""
        opened: dict[Resource, tuple[float, float]] = {}
        started = zip(self._pipelines, self._starts(queued=False), strict=True)
        ends = [self._at_root(*pair, opened).last for pair in started]
        ends += [sum(span) + self._shared[resource].total for resource, span in opened.items()]
        return max(ends) / NS_PER_SECOND

    def _pipeline(self, flow: Flow) -> _Pipeline:
        (stages, columns, width), slices = flow, flow.slices
        first, last = min(width, columns), columns - (slices - 1) * width

        def phase(rates: dict[Resource, float], rows: int, header: int = 0) -> _Phase:
            sizes = rows * first + header, rows * last + header, rows * columns + header * slices
            works = {}
            for resource, rate in rates.items():
                if rate and rows:
                    work = works[resource] = _Work(
                        sizes[0] * rate, sizes[1] * rate, sizes[2] * rate
                    )
                    old = self._shared[resource]
                    self._shared[resource] = _Work(*map(sum, zip(old, work, strict=True)))
            return works

        phases = []
        for stage in stages:
            name, vertex = stage.vertex, self._network.vertices[stage.vertex]
            disk = {("disk", name, ""): ns_per_byte(vertex.disk)}
            compute = {("compute", name, ""): ns_per_byte(vertex.compute)}
            if stage.parent < 0:
                onward = phase(disk, stage.rows)
            else:
                rates = self._hop(name, stages[stage.parent].vertex)
                onward = phase(rates, stage.rows, HEADER_BYTES)
            passed = (phase(disk, stage.read), phase(compute, stage.multiplied), onward)
            phases.append([works for works in passed if works])
        return _Pipeline(stages, slices, phases)

    def _hop(self, sender: str, receiver: str) -> dict[Resource, float]:
        vertices = self._network.vertices
        return {
            ("link", sender, receiver): self._network.links[sender][receiver].ns_per_byte,
            ("nic_out", sender, ""): ns_per_byte(vertices[sender].nic_out),
            ("nic_in", receiver, ""): ns_per_byte(vertices[receiver].nic_in),
        }

    def _starts(self, *, queued: bool) -> list[list[float]]:
        """When each step has its part of the plan."""
        frames: list[list[dict[Resource, float]]] = []
        busy: dict[Resource, float] = defaultdict(float)
        for pipeline in self._pipelines:
            stages = pipeline.stages
            sizes = [stage.matrix_bytes + (_STEP_BYTES if queued else 0) for stage in stages]
            for at in range(len(stages) - 1, 0, -1):
                sizes[stages[at].parent] += sizes[at]
            frames.append([])
            for stage, size in zip(stages[1:], sizes[1:], strict=True):
                rates = self._hop(stages[stage.parent].vertex, stage.vertex)
                frames[-1].append({key: (size + HEADER_BYTES) * rates[key] for key in rates})
                for resource, time in frames[-1][-1].items():
                    busy[resource] += time
        starts = []
        for pipeline, sent in zip(self._pipelines, frames, strict=True):
            ready = [0.0]
            for stage, frame in zip(pipeline.stages[1:], sent, strict=True):
                link = self._network.links[pipeline.stages[stage.parent].vertex][stage.vertex]
                sending = max(busy[key] if queued else frame[key] for key in frame)
                ready.append(ready[stage.parent] + sending + link.latency_ns)
            starts.append(ready)
        return starts

    def _at_root(
        self,
        pipeline: _Pipeline,
        starts: list[float],
        opened: dict[Resource, tuple[float, float]] | None,
    ) -> _Times:
        """When the root has slices. With `opened`, nothing is shared, and it collects for each
        resource the earliest that it can begin, and the least latency from there to the root."""
        stages = pipeline.stages
        latencies, to_root = [0], [0]
        for stage in stages[1:]:
            link = self._network.links[stage.vertex][stages[stage.parent].vertex]
            latencies.append(link.latency_ns)
            to_root.append(to_root[stage.parent] + link.latency_ns)
        inputs = [_Times(start, start, start) for start in starts]
        for at in range(len(stages) - 1, -1, -1):
            times = inputs[at]
            for phase in pipeline.phases[at]:
                if opened is None:
                    works = [self._shared[resource] for resource in phase]
                else:
                    works = list(phase.values())
                    for resource in phase:
                        begin, rest = opened.get(resource, (inf, inf))
                        opened[resource] = min(begin, times.first), min(rest, to_root[at])
                times = _through(times, works, pipeline.slices)
            if at and stages[at].rows:
                arrivals = (time + latencies[at] for time in times)
                parent = stages[at].parent
                inputs[parent] = _Times(*map(max, inputs[parent], arrivals))
        return times


def _through(times: _Times, works: list[_Work], slices: int) -> _Times:
    """The times after a first-in, first-out phase."""
    first, last, total = map(max, zip(*works, strict=True))
    if slices == 1:
        end = times.last + total
        return _Times(end, end, end)
    backlog = max(work.total - work.last for work in works)
    last_but_one = max(times.last_but_one + first, times.first + backlog)
    return _Times(times.first + first, last_but_one, max(times.last, last_but_one) + last)
