"""Turns a request into an open operation: its jobs, and the manager's account of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from meshmend.emulator.common.units import format_time
from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.jobs import OpenJob
from meshmend.emulator.engines.manager.reads import ReadTable
from meshmend.emulator.recording.records import Started
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.reads import Reads
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.config import NodeId
from meshmend.nodes.interface import Assignment
from meshmend.nodes.notes import JobId


@dataclass
class OpenOperation:
    started: Started
    request: Request
    assignment: Assignment  # without jobs
    start_ns: int
    jobs: dict[JobId, OpenJob]  # until each is stored
    reads: ReadTable | None = None
    at_work: set[JobId] = field(default_factory=set)
    idle: dict[JobId, str] = field(default_factory=dict)
    roots: dict[str, None] = field(default_factory=dict)  # that have had a job
    returns_seen: int = 0  # those that cannot help it, as they came before its last try
    returns_told: int = 0  # when a reader last got a job
    next_epoch: int = 0  # a root forgets its epochs in a crash
    first_stall_ns: int | None = None

    @property
    def number(self) -> int:
        return self.started.operation

    @property
    def awaits_reads(self) -> bool:
        return self.reads is not None and self.reads.next_arrival_ns is not None

    def circumstances(self, end_ns: int) -> str:
        """What a user needs to make sense of a failed operation's figures."""
        text, stripes = "", self.started.stripes
        restored = stripes - len({stripe for stripe, _ in self.jobs})
        if (table := self.reads) is not None:
            if table.served:
                text += f" ({table.served:,} of its {len(table.reads):,} reads were served)"
        elif restored:
            done = "read" if self.request.rows is None else "restored"
            text += f" ({restored} of its {stripes} stripes were {done})"
        if self.first_stall_ns is not None and self.first_stall_ns < end_ns:
            after = format_time(self.first_stall_ns - self.start_ns)
            text += (
                f"; it first stalled after {after}, and waited in vain for something to come back"
            )
        return text


def repair_jobs(cluster: ClusterState, nodes: Sequence[NodeId]) -> list[OpenJob]:
    turns, taken, jobs = Counter(stripe for stripe, _ in nodes), Counter[int](), []
    for stripe, coordinate in nodes:
        rows = tuple(sorted(cluster.lost_rows[stripe][coordinate]))
        vertex, disk = cluster.home_of((stripe, coordinate))
        root = None if cluster.is_on_dead_disk((stripe, coordinate)) else vertex
        jobs.append(OpenJob(stripe, coordinate, rows, root, disk, taken[stripe], turns[stripe]))
        taken[stripe] += 1
    return jobs


def retrieval_jobs(setup: Setup, root: str) -> list[OpenJob]:
    return [OpenJob(at, None, None, root, 0) for at in range(setup.config.placement.stripes)]


def open_with_jobs(
    setup: Setup, number: int, jobs: Sequence[OpenJob], targets: tuple[str, ...], now_ns: int
) -> OpenOperation:
    """A repair or a retrieval. `targets` are the vertices that lost data."""
    request, slice_bytes = setup.requests[number], setup.config.policy.slice_bytes
    assignment = Assignment(number, [], request.helpers, request.tree, setup.closed_links(request))
    target, stripes = next(iter(targets), request.root), len({job.stripe for job in jobs})
    delay_ns = setup.recovery.delay_ns if jobs and request.rows is not None else 0
    dead = request.targets if request.kind == "repair" and setup.recovery.spread else ()
    what = number, request.kind, target, stripes, targets
    started = Started(*what, slice_bytes, delay_ns, disk=request.disk, dead=dead)
    return OpenOperation(started, request, assignment, now_ns, {job.id: job for job in jobs})


def open_reads(setup: Setup, number: int, reads: Reads, now_ns: int) -> OpenOperation:
    """It has no job until the first read arrives."""
    request, config = setup.requests[number], setup.config
    table = ReadTable(number, request.root, reads, config, now_ns)
    closed, slice_bytes = setup.closed_links(request), setup.read_slice_bytes(reads)
    assignment = Assignment(number, [], None, None, closed, slice_bytes, reads.stream)
    shares, count = (config.disk_share, config.link_share), len(reads) if reads.stream else None
    started = Started(
        number, "read", request.root, table.stripes, (), slice_bytes, 0, shares, count
    )
    return OpenOperation(started, request, assignment, now_ns, {}, table)
