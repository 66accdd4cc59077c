"""What each root is asked: a lost node's new home, which nodes go together, and the light routes.

The manager looks ahead with the roots' own planner, on the configured graph. It books each job's
load, and passes on which of the equally good helpers and links are the least loaded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from math import inf

import numpy as np
from msgspec import structs

from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.load import Booking, LoadTable
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.config import Config
from meshmend.nodes.interface import Assignment, JobSpec, Piece
from meshmend.nodes.notes import JobId, job_id
from meshmend.nodes.planning.joint import Group, choose_groups
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.planning.task import Load
from meshmend.nodes.planning.time_model import traffic_cost
from meshmend.nodes.planning.view import Views
from meshmend.nodes.root.beliefs import first_plans

# A root that has lost a job may still use some epochs before it hears of that.
_EPOCHS_LEFT_TO_AN_OLD_ROOT = 1000


@dataclass(slots=True)
class OpenJob:
    stripe: int
    coordinate: int | None
    rows: tuple[int, ...] | None
    root: str | None  # None while it has no home
    disk: int
    turn: int = 0  # its place among the operation's jobs of this stripe
    turns: int = 1
    least_epoch: int = 0
    followers: list["OpenJob"] = field(default_factory=list)  # they will copy their rows from it
    alone: bool = False  # it has stalled as the first of a group
    source: str | None = None
    booking: Booking = field(default_factory=Booking)
    piece: Piece | None = None  # of a read
    degraded: bool = False  # a node that holds the piece was known to be down
    returns_seen: int = -1  # when the piece was last given out, if it ever was

    @property
    def id(self) -> JobId:
        return job_id(self.stripe, self.coordinate, self.piece.number if self.piece else None)


class JobMaker:
    def __init__(self, setup: Setup, cluster: ClusterState) -> None:
        self._setup = setup
        self._cluster = cluster
        self._views = cache(partial(Views, setup.config.network))
        config, policy = setup.config, replace(setup.config.policy, split=False, sizes_only=True)
        self._for_groups = replace(config, policy=policy)
        tree = "bfs" if policy.tree == "min-time" else policy.tree
        self._for_load = replace(config, policy=replace(policy, tree=tree), planner=None)
        may_overlap = any(request.at_ns is not None for request in setup.requests[1:])
        self._follows_load = config.placement.stripes > 1 or may_overlap

    @cached_property
    def _loads(self) -> LoadTable:
        return LoadTable(self._setup, self._cluster)

    def has_new_home(self, job: OpenJob) -> bool:
        if job.root is None or job.coordinate is None:
            return False
        return self._cluster.is_on_dead_disk((job.stripe, job.coordinate))

    def is_cut_off(self, job: OpenJob) -> bool:
        """Whether its new home cannot reach the survivors, and another could."""
        if job.root is None or job.coordinate is None or not self.has_new_home(job):
            return False
        in_reach = self._cluster.hosts_in_reach((job.stripe, job.coordinate))
        return in_reach is not None and not in_reach[self._cluster.placement.index[job.root]]

    def leave_home(self, job: OpenJob, next_epoch: int) -> None:
        job.root, job.least_epoch = None, next_epoch + job.turns * _EPOCHS_LEFT_TO_AN_OLD_ROOT
        self.finish(job)

    def find_home(self, job: OpenJob, others: Sequence[OpenJob], usable: np.ndarray) -> str | None:
        """`others` are the stripe's open jobs. Returns the reason if there is no home."""
        assert job.coordinate is not None
        cluster, rules = self._cluster, self._setup.rules
        placement = cluster.placement
        hosts, disks = placement.table[job.stripe].copy(), placement.disks[job.stripe].copy()
        hosts[cluster.dead[rules.first_disk[hosts] + disks]] = -1
        for other in others:
            if other.coordinate is not None and other.root is not None:
                hosts[other.coordinate] = placement.index[other.root]
                disks[other.coordinate] = other.disk
        if (in_reach := cluster.hosts_in_reach((job.stripe, job.coordinate))) is not None:
            usable = usable & in_reach[rules.host_of]
        allowed = rules.allowed_disks(hosts, disks, job.coordinate, usable)
        if not allowed.any():
            reason = rules.why_none(hosts, disks, job.coordinate, usable)
            return f"a lost node has no new home: {reason}"
        chosen = self._loads.lightest_disk(allowed)
        job.root, job.disk = placement.names[rules.host_of[chosen]], int(rules.disk_of[chosen])
        job.rows = tuple(range(self._setup.config.code.l))
        self._loads.book_write(job.booking, chosen, len(job.rows))
        return None

    def group(self, jobs: Sequence[OpenJob], assignment: Assignment, missing: set[int]) -> None:
        """Make followers of the jobs of one stripe that are best rebuilt at another's root."""
        config = self._for_groups
        by_node = {
            job.coordinate: job
            for job in jobs
            if job.coordinate is not None and len(job.rows or ()) == config.code.l
            if not job.alone and job.source is None
        }
        if len(by_node) < 2 or not config.policy.joint:
            return

        def cost(job: OpenJob, followers: Sequence[OpenJob], source: str | None) -> float:
            spec = structs.replace(self._bare_spec(job, followers, missing), source=source)
            plan = self._plan(config, job, assignment, spec)
            if plan is None or (source is not None and plan.messages != "copy"):
                return inf
            by_price = config.policy.least_traffic
            return traffic_cost(config.network, plan.steps) if by_price else plan.symbols

        def rebuilding(group: Group) -> float:
            return cost(by_node[group[0]], [by_node[node] for node in group[1:]], None)

        def copying(first: int, node: int) -> float:
            return cost(by_node[node], (), by_node[first].root)

        for first, *others in choose_groups(list(by_node), rebuilding, copying):
            by_node[first].followers = [by_node[node] for node in others]

    def spec(self, job: OpenJob, assignment: Assignment, missing: set[int], epoch: int) -> JobSpec:
        """`epoch` is above all that the operation has used."""
        return self.look_ahead(job, assignment, missing, epoch)[0]

    def look_ahead(
        self, job: OpenJob, assignment: Assignment, missing: set[int], epoch: int
    ) -> tuple[JobSpec, Plan | None]:
        """The job's spec, and the plan that was booked for it, if any."""
        spec, least = self._bare_spec(job, job.followers, missing), max(epoch, job.least_epoch)
        first_epoch = least + (job.turn - least) % job.turns
        spec = structs.replace(spec, first_epoch=first_epoch, epoch_step=job.turns)
        if not self._follows_load or (plan := self._lightest_plan(job, assignment, spec)) is None:
            return spec, None
        if job.piece is None:  # a read is too short to count
            self._loads.book_plan(job.booking, job.stripe, plan)
        return structs.replace(spec, light_nodes=plan.nodes, light_links=tuple(plan.links())), plan

    def finish(self, job: OpenJob) -> None:
        if job.booking.links or job.booking.disks:
            self._loads.release(job.booking)

    def _bare_spec(self, job: OpenJob, followers: Sequence[OpenJob], missing: set[int]) -> JobSpec:
        holders = current = self._cluster.placement.holders(job.stripe)
        for each in (job, *followers):
            if (at := each.coordinate) is not None and each.root is not None:
                holders = (*holders[:at], each.root, *holders[at + 1 :])
        unmoved = holders == current and job.stripe not in self._cluster.moved
        return JobSpec(
            stripe=job.stripe,
            coordinate=job.coordinate,
            rows=job.rows,
            disk=job.disk,
            holders=None if unmoved else holders,
            missing=tuple(sorted(missing - {job.coordinate})),
            also=tuple(each.coordinate for each in followers if each.coordinate is not None),
            source=job.source,
            piece=job.piece,
        )

    def _lightest_plan(self, job: OpenJob, assignment: Assignment, spec: JobSpec) -> Plan | None:
        config = self._for_load
        plan = self._plan(config, job, assignment, spec, self._loads.of_stripe(job.stripe))
        if plan is not None and self._ties_matter:
            by_name = self._plan(config, job, assignment, spec) or plan
            return min(plan, by_name, key=lambda each: traffic_cost(config.network, each.steps))
        return plan

    @cached_property
    def _ties_matter(self) -> bool:
        """Where relays combine, equally short routes can differ in what they save."""
        network, policy = self._setup.config.network, self._setup.config.policy
        if policy.strategy == "af":
            return False
        return policy.relays == "combine" or any(
            not vertex.switch and len(network.links[name]) > 1
            for name, vertex in network.vertices.items()
        )

    def _plan(
        self,
        config: Config,
        job: OpenJob,
        assignment: Assignment,
        spec: JobSpec,
        load: Load | None = None,
    ) -> Plan | None:
        portions = first_plans(config, self._views(job.root), assignment, spec, load)
        return portions[0].plan if portions else None
