"""Gives each root its jobs, and has stalled ones try again.

The manager knows which rows are lost, which vertices and disks are down, and when anything comes
back. A root hears only of its own jobs, and finds out about faults by itself.

An open job is *at work* at its root, *idle* for a reason, or following a job that is one of those.
An operation is stalled when none of its jobs is at work.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import structs

from meshmend.emulator.common.log import log
from meshmend.emulator.common.units import format_time
from meshmend.emulator.engines.interface import Callback, Engine
from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.jobs import JobMaker, OpenJob
from meshmend.emulator.engines.manager.reads import ReadTable
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Ended, Retried, Stalled, Started
from meshmend.emulator.results.result import Status
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.reads import Reads
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.config import NodeId
from meshmend.nodes.interface import Assignment, Cancel, JobSpec
from meshmend.nodes.notes import JobId, JobsStalled
from meshmend.nodes.planning.algebra.reading import nodes_holding


@dataclass
class OpenOperation:
    number: int
    request: Request
    assignment: Assignment  # without jobs
    start_ns: int
    jobs: dict[JobId, OpenJob]  # until each is stored
    stripes: int
    returns_seen: int  # those that cannot help it, as they came before its last try
    at_work: set[JobId] = field(default_factory=set)
    idle: dict[JobId, str] = field(default_factory=dict)
    roots: dict[str, None] = field(default_factory=dict)  # that have had a job
    returns_told: int = 0  # when a reader last got a job
    next_epoch: int = 0  # a root forgets its epochs in a crash
    first_stall_ns: int | None = None
    reads: ReadTable | None = None

    @property
    def awaits_reads(self) -> bool:
        return self.reads is not None and self.reads.next_arrival_ns is not None


class ClusterManager:
    def __init__(self, setup: Setup, engine: Engine, journal: Journal) -> None:
        self.cluster = ClusterState(setup)
        self.operations: dict[int, OpenOperation] = {}
        self.stalled: dict[int, str] = {}  # why, by operation
        self._setup = setup
        self._engine = engine
        self._journal = journal
        self._maker = JobMaker(setup, self.cluster)
        self._open: dict[int, list[OpenJob]] = defaultdict(list)  # repairs, by stripe
        self._returns = 0  # restarts, heals and restored nodes so far

    def start(
        self, number: int, request: Request, lost: Mapping[str, Sequence[NodeId]], then: Callback
    ) -> OpenOperation:
        """`then` is called when the roots have their jobs."""
        config, now_ns = self._setup.config, self._engine.now_ns
        if request.reads is not None:
            return self._start_reads(number, request, request.reads, then)
        for other in self.operations.values() if self._setup.recovery.spread and lost else ():
            self._withdraw(other)
        if request.rows is None:
            jobs = [
                OpenJob(s, None, None, request.root, 0) for s in range(config.placement.stripes)
            ]
        else:
            jobs = self._repair_jobs(sorted(node for nodes in lost.values() for node in nodes))
        closed = self._setup.closed_links(request)
        assignment = Assignment(number, [], request.helpers, request.tree, closed)
        stripes, by_id = len({job.stripe for job in jobs}), {job.id: job for job in jobs}
        operation = OpenOperation(
            number, request, assignment, now_ns, by_id, stripes, self._returns
        )
        self.operations[number] = operation
        target, slice_bytes = next(iter(lost), request.root), config.policy.slice_bytes
        delay_ns = self._setup.recovery.delay_ns if jobs and request.rows is not None else 0
        what = request.kind, target, stripes, tuple(lost), slice_bytes, delay_ns
        self._journal.add(now_ns, Started(number, *what))

        def begin() -> None:
            self._dispatch(operation, jobs)
            then()

        if delay_ns:
            self._engine.at(now_ns + delay_ns, begin)
        elif jobs:
            begin()
        return operation

    def _start_reads(
        self, number: int, request: Request, reads: Reads, then: Callback
    ) -> OpenOperation:
        setup, now_ns = self._setup, self._engine.now_ns
        table = ReadTable(number, request.root, reads, setup.config, now_ns)
        closed, slice_bytes = setup.closed_links(request), setup.read_slice_bytes(reads)
        assignment = Assignment(number, [], None, None, closed, slice_bytes, reads.stream)
        self.operations[number] = operation = OpenOperation(
            number, request, assignment, now_ns, {}, table.stripes, self._returns, reads=table
        )
        shares = setup.config.disk_share, setup.config.link_share
        started = Started(number, "read", request.root, table.stripes, (), slice_bytes, 0, shares)
        self._journal.add(now_ns, started)

        def arrive() -> None:
            if number not in self.operations:  # noise has ended it
                return
            jobs = table.arrive()
            operation.jobs |= {job.id: job for job in jobs}
            self._dispatch(operation, jobs)
            then()
            if (next_ns := table.next_arrival_ns) is not None:
                self._engine.at(max(next_ns, self._engine.now_ns), arrive)

        self._engine.at(table.next_arrival_ns or now_ns, arrive)
        return operation

    def _repair_jobs(self, nodes: Sequence[NodeId]) -> list[OpenJob]:
        cluster = self.cluster
        if self._setup.recovery.spread:  # an earlier operation may be moving the node already
            nodes = [n for n in nodes if all(job.id != n for job in self._open.get(n[0], ()))]
        turns, taken, jobs = Counter(stripe for stripe, _ in nodes), Counter[int](), []
        for stripe, coordinate in nodes:
            rows = tuple(sorted(cluster.lost_rows[stripe][coordinate]))
            vertex, disk = cluster.home_of((stripe, coordinate))
            root = None if cluster.is_on_dead_disk((stripe, coordinate)) else vertex
            jobs.append(OpenJob(stripe, coordinate, rows, root, disk, taken[stripe], turns[stripe]))
            taken[stripe] += 1
            self._open[stripe].append(jobs[-1])
        return jobs

    def note_outage(self) -> None:
        """A vertex or a disk has crashed."""
        for operation in self.operations.values():
            self._withdraw(operation)

    def note_return(self) -> None:
        """A vertex, a disk or a link is back."""
        self._returns += 1
        for operation in self.operations.values():
            if operation.idle and operation.number not in self.stalled:
                self._retry(operation)

    def note_stall(self, operation: OpenOperation, root: str, note: JobsStalled, ns: int) -> None:
        stalled = [operation.jobs[job] for job in note.jobs if job in operation.at_work]
        if not (stalled := [job for job in stalled if job.root == root]):
            return
        again: list[OpenJob] = []
        for job in stalled:
            self._stop(operation, job)
            if job.followers:  # one of them may do by itself what the group cannot
                job.alone = True
                again += [job, *self._dismiss_followers(job)]
            elif self._maker.is_cut_off(job) or (job.piece and job.returns_seen < self._returns):
                again.append(job)
            else:
                operation.idle[job.id] = note.reason
        self._dispatch(operation, again, ns)

    def note_stored(self, operation: OpenOperation, job: OpenJob) -> None:
        assert job.root is not None
        self._stop(operation, job)
        self._close(operation, job)
        if job.coordinate is not None and job.rows is not None:
            self.cluster.restore((job.stripe, job.coordinate), job.rows, job.root, job.disk)
            self._returns += 1
            operation.returns_seen += len(operation.roots) == 1
            self._retry_reads(job.stripe)
        for follower in job.followers:
            follower.source = job.root
        self._dispatch(operation, job.followers)

    def retry_stalled(self) -> None:
        """Each stalled operation tries again if something has come back since its last try."""
        for number in sorted(self.stalled):
            if self.operations[number].returns_seen < self._returns:
                self._retry(self.operations[number])

    def may_restore_more(self) -> bool:
        """Whether a repair is at work, whose rows a stalled operation could use."""
        return any(
            number not in self.stalled and operation.request.rows is not None
            for number, operation in self.operations.items()
        )

    def end(
        self, operation: OpenOperation, time_ns: int, status: Status, reason: str | None
    ) -> None:
        if status == "failed":
            reason = f"{reason}{_circumstances(operation, time_ns)}"
        del self.operations[operation.number]
        self.stalled.pop(operation.number, None)
        for job in list(operation.jobs.values()):
            self._maker.finish(job)
            self._close(operation, job)
        for root in operation.roots:
            if root not in self.cluster.down:
                self._engine.tell(root, Cancel(operation.number))
        self._journal.add(time_ns, Ended(operation.number, status, reason))

    def _retry(self, operation: OpenOperation) -> None:
        jobs = [job for job in operation.jobs.values() if job.id in operation.idle]
        if ready := [job for job in jobs if not self._outage(job)]:
            operation.returns_seen = self._returns
            self._dispatch(operation, ready)

    def _retry_reads(self, stripe: int) -> None:
        """Reads that wait for a stripe go on as soon as it has a node back."""
        for operation in self.operations.values():
            idle = (operation.jobs[job] for job in operation.idle if job[0] == stripe)
            if operation.reads and (ready := [job for job in idle if not self._outage(job)]):
                self._dispatch(operation, ready)

    def _withdraw(self, operation: OpenOperation) -> None:
        """Take back the jobs whose homes are down or dead, and give them out anew."""
        cluster, cancelled = self.cluster, defaultdict(list)
        again: dict[JobId, OpenJob] = {}
        for job in operation.jobs.values():
            if job.root is None:
                continue
            repairs = job.coordinate is not None
            dead = repairs and cluster.dead[cluster.disk_number(job.root, job.disk)]
            if not (dead or self._outage(job)):
                continue
            if job.id in operation.at_work or job.id in operation.idle:
                cancelled[job.root].append(job.id)
                self._stop(operation, job)
                again |= {each.id: each for each in (job, *self._dismiss_followers(job))}
            if self._maker.has_new_home(job):
                self._maker.leave_home(job, operation.next_epoch)
        for root, jobs in cancelled.items():
            if root not in cluster.down:
                self._engine.tell(root, Cancel(operation.number, jobs))
        if again:
            self._dispatch(operation, again.values())

    def _dispatch(
        self, operation: OpenOperation, jobs: Iterable[OpenJob], time_ns: int | None = None
    ) -> None:
        """Give these jobs to their roots, the stripes that have lost most first."""
        by_stripe: dict[int, list[OpenJob]] = defaultdict(list)
        for job in jobs:
            operation.idle.pop(job.id, None)
            by_stripe[job.stripe].append(job)
        lost, specs = self.cluster.lost_rows, defaultdict[str, list[JobSpec]](list)
        moves = by_stripe and self._setup.recovery.spread and operation.request.rows is not None
        usable = self.cluster.usable_disks() if moves else None
        for stripe in sorted(by_stripe, key=lambda stripe: -len(lost.get(stripe, ()))):
            ready = [job for job in by_stripe[stripe] if self._has_home(operation, job, usable)]
            missing = self._known_losses(operation, stripe)
            self._maker.group(ready, operation.assignment, missing)
            following = {follower.id for job in ready for follower in job.followers}
            for job in ready:
                if job.id not in following and job.root is not None:
                    specs[job.root].append(self._spec(operation, job, missing))
                    operation.at_work.add(job.id)
        time_ns = self._engine.now_ns if time_ns is None else time_ns
        if specs and self.stalled.pop(operation.number, None) is not None:
            self._journal.add(time_ns, Retried(operation.number))
        forget = operation.reads is not None and operation.returns_told < self._returns
        for root, own in specs.items():
            operation.roots[root], operation.returns_told = None, self._returns
            told = structs.replace(operation.assignment, jobs=own, forget_faults=forget)
            self._engine.tell(root, told)
        if operation.idle and not operation.at_work and not operation.awaits_reads:
            self._stall(operation, time_ns)

    def _spec(self, operation: OpenOperation, job: OpenJob, missing: set[int]) -> JobSpec:
        if job.piece is None:
            return self._maker.spec(job, operation.assignment, missing, operation.next_epoch)
        job.degraded |= not missing.isdisjoint(
            nodes_holding(self._setup.config.code, job.piece.rows)
        )
        # A new read needs no epoch above the others', which would make a long stream's overflow.
        epoch = 0 if job.returns_seen < 0 else operation.next_epoch
        job.returns_seen = self._returns
        return self._maker.spec(job, operation.assignment, missing, epoch)

    def _has_home(self, operation: OpenOperation, job: OpenJob, usable: np.ndarray | None) -> bool:
        if job.root is not None and self._maker.is_cut_off(job):
            if job.root in operation.roots and job.root not in self.cluster.down:
                self._engine.tell(job.root, Cancel(operation.number, [job.id]))
            self._maker.leave_home(job, operation.next_epoch)
        if job.root is None:
            assert usable is not None
            reason = self._maker.find_home(job, self._open[job.stripe], usable)
        else:
            reason = self._outage(job)
        if reason is not None:
            operation.idle[job.id] = reason
        return reason is None

    def _known_losses(self, operation: OpenOperation, stripe: int) -> set[int]:
        """The operation's own, and those on dead disks. A root finds others by itself.

        A reader is told of all that are down, as a client is by its cluster's map.
        """
        cluster = self.cluster
        if operation.reads is not None:
            return cluster.out_of_service(stripe)
        return {
            node
            for node in cluster.lost_rows.get(stripe, ())
            if (stripe, node) in operation.jobs or cluster.is_on_dead_disk((stripe, node))
        }

    def _stall(self, operation: OpenOperation, time_ns: int) -> None:
        reason = next(iter(operation.idle.values()))
        if self.stalled.get(operation.number) != reason:
            log("stalled", operation=operation.number, reason=reason, t_ns=time_ns)
            self._journal.add(time_ns, Stalled(operation.number, reason))
        self.stalled[operation.number] = reason
        if operation.first_stall_ns is None:
            operation.first_stall_ns = time_ns

    def _outage(self, job: OpenJob) -> str | None:
        if job.root is None:
            return None
        return self.cluster.outage(job.root, -1 if job.coordinate is None else job.disk)

    def _stop(self, operation: OpenOperation, job: OpenJob) -> None:
        operation.at_work.discard(job.id)
        operation.idle.pop(job.id, None)
        self._maker.finish(job)

    def _close(self, operation: OpenOperation, job: OpenJob) -> None:
        del operation.jobs[job.id]
        if job.coordinate is not None:
            self._open[job.stripe] = [each for each in self._open[job.stripe] if each is not job]

    @staticmethod
    def _dismiss_followers(job: OpenJob) -> list[OpenJob]:
        followers, job.followers = job.followers, []
        return followers


def _circumstances(operation: OpenOperation, end_ns: int) -> str:
    """What a reader needs to make sense of a failed operation's figures."""
    text = ""
    restored = operation.stripes - len({stripe for stripe, _ in operation.jobs})
    if (table := operation.reads) is not None:
        if table.served:
            text += f" ({table.served:,} of its {len(table.reads):,} reads were served)"
    elif restored:
        done = "read" if operation.request.rows is None else "restored"
        text += f" ({restored} of its {operation.stripes} stripes were {done})"
    if operation.first_stall_ns is not None and operation.first_stall_ns < end_ns:
        after = format_time(operation.first_stall_ns - operation.start_ns)
        text += f"; it first stalled after {after}, and waited in vain for something to come back"
    return text
