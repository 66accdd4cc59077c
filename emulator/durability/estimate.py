"""A domain's recovery, estimated from the loads of the plans that the cluster manager would make.

It ends when the busiest disk, link, card or processor has done its work. Only a sample of the
stripes is planned, and its loads are scaled up.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache, partial
from math import fsum, sqrt
from typing import NamedTuple

from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.jobs import JobMaker, OpenJob
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError
from meshmend.nodes.interface import Assignment
from meshmend.nodes.link.frames import HEADER_BYTES
from meshmend.nodes.network import FRAMING_BYTES, NS_PER_SECOND, SEGMENT_BYTES
from meshmend.nodes.planning.arcs import is_priced, ns_per_byte
from meshmend.nodes.planning.plan import Portion
from meshmend.nodes.planning.time_model import Resource, Schedule, sizes_of, transfer_of
from meshmend.nodes.planning.view import Views
from meshmend.nodes.root.beliefs import first_plans

_MOST_SEARCHED = 16  # jobs whose trees are searched for by time; more go by hops
_MOST_M_SOLVED = 512  # a larger code's joint repairs count as decodes, which need no matrices
# Work, in simulated messages.
_A_SEARCH = 4000
_ELIMINATION_STEPS_A_MESSAGE = 2_000_000
_TIMED_JOBS = 8


class Rebuild(NamedTuple):
    """Its fields are those of an operation."""

    target: str
    seconds: float
    restored_bytes: float
    payload_bytes: float
    wire_bytes: float
    cost: float | None


class Estimate(NamedTuple):
    rebuild: Rebuild
    jobs: int
    work: float  # of simulating it, in messages


def estimate_rebuild(setup: Setup, sample: int) -> Estimate:
    """Of the setup's one event, from the plans of about `sample` lost nodes."""
    (request,) = setup.requests
    setup = setup.using(setup.strategies[0])
    config, policy = setup.config, setup.config.policy
    cluster = ClusterState(setup)
    jobs = sum(map(len, cluster.lose(request).values()))
    searches = policy.split or policy.tree == "min-time"
    quick = replace(policy, sizes_only=True)
    if searches and jobs > _MOST_SEARCHED:
        quick = replace(
            quick, split=False, tree="bfs" if policy.tree == "min-time" else policy.tree
        )
    loads = _Loads(setup, cluster, request)
    for job, portions in _plans(
        replace(setup, config=replace(config, policy=quick)), cluster, sample
    ):
        loads.add(job, portions)
    scale = jobs / loads.jobs
    rebuild = Rebuild(
        target=request.root,
        seconds=(setup.recovery.delay_ns + loads.nanoseconds(scale)) / NS_PER_SECOND,
        restored_bytes=jobs * config.code.l * config.columns,
        payload_bytes=loads.payload_bytes * scale,
        wire_bytes=loads.wire_bytes * scale,
        cost=loads.cost * scale if is_priced(config.network) else None,
    )
    algebra = 0 if policy.sizes_only else config.code.M**3 // _ELIMINATION_STEPS_A_MESSAGE
    return Estimate(rebuild, jobs, loads.messages * scale + jobs * (algebra + searches * _A_SEARCH))


def _plans(
    setup: Setup, cluster: ClusterState, sample: int
) -> Iterator[tuple[OpenJob, list[Portion]]]:
    """The first stripes are a fair sample, since each was drawn at random."""
    config, assignment, usable = setup.config, Assignment(0, []), cluster.usable_disks()
    single = joint = config, JobMaker(setup, cluster)
    if config.code.M > _MOST_M_SOLVED:
        decoding = replace(config, policy=replace(config.policy, strategy="decode"))
        joint = decoding, JobMaker(replace(setup, config=decoding), cluster)
    views, rows = cache(partial(Views, config.network)), tuple(range(config.code.l))
    for stripe, lost in sorted(cluster.lost_rows.items()):
        if sample <= 0:
            return
        sample -= len(lost) * min(len(lost), 3)  # choosing their groups takes several plans each
        config, maker = joint if len(lost) > 1 else single
        jobs = [OpenJob(stripe, node, rows, None, 0) for node in sorted(lost)]
        for job, node in zip(jobs, sorted(lost), strict=True):
            if not setup.recovery.spread:
                job.root, job.disk = cluster.home_of((stripe, node))
            elif reason := maker.find_home(job, jobs, usable):
                raise InputError(reason)
        maker.group(jobs, assignment, {*lost})
        for job in jobs:
            for follower in job.followers:
                follower.source = job.root
        for job in jobs:
            spec = maker.spec(job, assignment, {*lost}, 0)
            if not (portions := first_plans(config, views(job.root), assignment, spec)):
                raise InputError("the nodes in reach do not determine a lost one")
            yield job, portions


class _Loads:
    """Nanoseconds of work for each resource, and the bytes that move."""

    def __init__(self, setup: Setup, cluster: ClusterState, request: Request) -> None:
        self._setup, self._config, self._network = setup, setup.config, setup.config.network
        self._failed = {*request.targets}
        self._failed_disk = request.disk
        self._cluster = cluster
        self._repairs: Counter[Resource] = Counter()
        self._copies: Counter[Resource] = Counter()  # of nodes that another root has rebuilt
        self._jobs_at: Counter[str | None] = Counter()
        self._alone: list[tuple[float, float]] = []  # a job's time, and its busiest resource's
        self.jobs = self.messages = 0
        self.payload_bytes = self.wire_bytes = self.cost = 0.0

    def add(self, job: OpenJob, portions: list[Portion]) -> None:
        config, network = self._config, self._network
        transfers = [transfer_of(portion, config.policy.slice_bytes) for portion in portions]
        schedule = Schedule(network, transfers)
        busy, total = schedule.busy_ns(), self._repairs if job.source is None else self._copies
        for resource, work in busy.items():
            if resource[0] != "disk":  # a schedule knows of one disk for each host
                total[resource] += round(work)
        if len(self._alone) < _TIMED_JOBS and job.source is None:
            alone = schedule.expected_seconds() * NS_PER_SECOND
            self._alone.append((alone, max(busy.values(), default=0)))
        assert job.root is not None
        self.jobs += 1
        self._jobs_at[job.root] += 1
        total.update(self._disk_work(job.root, job.disk, config.code.l * config.columns))
        for (plan, columns), transfer in zip(
            ((each.plan, each.columns) for each in portions), transfers, strict=True
        ):
            for step, size in zip(plan.steps, sizes_of(plan), strict=True):
                for node in step.nodes if plan.messages != "copy" else ():
                    home = self._cluster.home_of((job.stripe, node))
                    total.update(self._disk_work(*home, size.read * columns / len(step.nodes)))
            for (a, b), step in zip(plan.links(), plan.steps[1:], strict=True):
                link, payload = network.links[a][b], step.rows * columns
                wire = float(payload + transfer.slices * HEADER_BYTES)
                wire *= 1 + FRAMING_BYTES / SEGMENT_BYTES if link.tcp else 1
                self.messages += transfer.slices
                self.payload_bytes += payload
                self.wire_bytes += wire
                self.cost += wire * (link.cost or 0)

    def nanoseconds(self, scale: float) -> float:
        alone, working = (sum(each) / len(each) for each in zip(*self._alone, strict=True))
        # A root works on so many jobs at a time.
        per_root = max(self._jobs_at.values()) * sqrt(scale), self.jobs * scale / len(self._jobs_at)
        turns = max(1, max(per_root) / self._config.in_flight)
        busiest = self._busiest(self._repairs + self._copies, scale)
        if self._copies:
            # A copy waits for its repair, so about half of the last turn's come after all repairs.
            last = self._busiest(self._copies, scale) / turns / 2
            busiest = max(busiest, self._busiest(self._repairs, scale) + last)
        return max(busiest + alone - working, (turns + bool(self._copies)) * (alone - working))

    def _busiest(self, busy: Counter[Resource], scale: float) -> float:
        """Like resources pool their sampled loads. Their unevenness grows as a random sum's."""
        pools: dict[Hashable, list[float]] = defaultdict(list)
        for resource in {*busy, *self._idle()} if scale > 1 else busy:
            pools[self._pool_of(resource)].append(busy[resource])
        means = ((fsum(loads) / len(loads), max(loads)) for loads in pools.values())
        return max((mean * scale + (top - mean) * sqrt(scale) for mean, top in means), default=0)

    def _disk_work(self, vertex: str, disk: int, size: float) -> dict[Resource, int]:
        rate = self._network.vertices[vertex].disk
        return {("disk", vertex, str(disk)): round(size * ns_per_byte(rate))}

    def _idle(self) -> Iterator[Resource]:
        """The hosts' resources, any of which the sample may have missed."""
        for host in self._config.placement.names:
            vertex = self._network.vertices[host]
            yield from (("disk", host, str(disk)) for disk in range(vertex.disks))
            yield from ((kind, host, "") for kind in ("compute", "nic_in", "nic_out"))
            for other in self._network.links[host]:
                yield from (("link", host, other), ("link", other, host))

    def _pool_of(self, resource: Resource) -> Hashable:
        kind, vertex, other = resource
        if kind == "link":
            return kind, self._role(vertex), self._role(other), self._network.links[vertex][other]
        failed = kind == "disk" and vertex in self._failed and other == str(self._failed_disk)
        return kind, self._role(vertex), failed

    def _role(self, name: str) -> Hashable:
        """Equal hosts on the same switches do equal work in the long run."""
        vertex = replace(self._network.vertices[name], position=None, disk_names=())
        if vertex.switch:
            return name
        return (
            vertex,
            name in self._failed,
            name in self._cluster.placement.index,
            (*self._network.links[name],),
        )
