"""Gives each root its jobs, and has stalled ones try again.

The manager knows which rows are lost, which vertices and disks are down, and when anything comes
back. A root hears only of its own jobs, and finds out about faults by itself.

An open job is *at work* at its root, *idle* for a reason, or following a job that is one of those.
An operation is stalled when none of its jobs is at work.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from msgspec import structs

from meshmend.emulator.common.log import log
from meshmend.emulator.engines.interface import Callback, Engine
from meshmend.emulator.engines.manager import opening
from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.jobs import JobMaker, OpenJob
from meshmend.emulator.engines.manager.opening import OpenOperation
from meshmend.emulator.engines.manager.reads import ReadTable
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Ended, Retried, Stalled
from meshmend.emulator.results.result import Status
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.config import NodeId
from meshmend.nodes.interface import Cancel, JobSpec
from meshmend.nodes.notes import JobId, JobsStalled
from meshmend.nodes.planning.algebra.reading import nodes_holding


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
        setup, now_ns = self._setup, self._engine.now_ns
        if request.reads is not None:
            operation = opening.open_reads(setup, number, request.reads, now_ns)
        else:
            jobs = self._first_jobs(request, lost)
            operation = opening.open_with_jobs(setup, number, jobs, tuple(lost), now_ns)
        self.operations[number], operation.returns_seen = operation, self._returns
        self._journal.add(now_ns, operation.started)

        def begin() -> None:
            self._dispatch(operation, jobs)
            then()

        if operation.reads is not None:
            self._await_read(operation, operation.reads, then)
        elif delay_ns := operation.started.delay_ns:
            self._engine.at(now_ns + delay_ns, begin)
        elif jobs:
            begin()
        return operation

    def _first_jobs(self, request: Request, lost: Mapping[str, Sequence[NodeId]]) -> list[OpenJob]:
        if request.rows is None:
            return opening.retrieval_jobs(self._setup, request.root)
        nodes = sorted(node for own in lost.values() for node in own)
        if self._setup.recovery.spread:
            self.note_outage()  # a disk that held nothing may have been a new home
            # An earlier operation may be moving the node already.
            nodes = [n for n in nodes if all(job.id != n for job in self._open.get(n[0], ()))]
        jobs = opening.repair_jobs(self.cluster, nodes)
        for job in jobs:
            self._open[job.stripe].append(job)
        return jobs

    def _await_read(self, operation: OpenOperation, table: ReadTable, then: Callback) -> None:
        def arrive() -> None:
            if operation.number in self.operations:  # or noise has ended it
                jobs = table.arrive()
                operation.jobs |= {job.id: job for job in jobs}
                self._dispatch(operation, jobs)
                then()
                self._await_read(operation, table, then)

        if (next_ns := table.next_arrival_ns) is not None:
            self._engine.at(max(next_ns, self._engine.now_ns), arrive)

    def note_outage(self, crashed: Collection[str] = ()) -> None:
        """A vertex or a disk is gone. The `crashed` forgot their jobs, even if they are back."""
        for operation in self.operations.values():
            self._withdraw(operation, crashed)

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
            reason = f"{reason}{operation.circumstances(time_ns)}"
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

    def _withdraw(self, operation: OpenOperation, crashed: Collection[str]) -> None:
        """Take back the jobs whose homes are down or dead, and give them out anew."""
        cluster, cancelled = self.cluster, defaultdict(list)
        again: dict[JobId, OpenJob] = {}
        for job in operation.jobs.values():
            if job.root is None:
                continue
            repairs = job.coordinate is not None
            dead = repairs and cluster.dead[cluster.disk_number(job.root, job.disk)]
            if not (dead or job.root in crashed or self._outage(job)):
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
