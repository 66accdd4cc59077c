"""What a driver tells a node (inputs), and what the node asks of the driver (actions)."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from msgspec import Struct

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.config import Config, NodeId
from meshmend.nodes.link.frames import Frame
from meshmend.nodes.link.orders import ColumnRange
from meshmend.nodes.link.retransmission import LinkAction
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import JobId, Note, job_id
from meshmend.nodes.planning.task import Load, Task


class Piece(Struct, frozen=True):
    """The part of a read that lies in these rows and columns of one stripe's message."""

    number: int  # within its operation
    rows: tuple[int, ...]
    columns: ColumnRange


class JobSpec(Struct, frozen=True):
    """One lost node for a root to rebuild, one stripe to retrieve, or one piece of a read."""

    stripe: int
    coordinate: int | None  # None in a retrieval or a read, as `rows` is
    rows: tuple[int, ...] | None
    disk: int = 0  # on which to store them
    first_epoch: int = 0  # above any that the job has used before
    epoch_step: int = 1  # the jobs of one stripe take turns with the numbers
    holders: tuple[str, ...] | None = None  # where they differ from the first placement
    missing: tuple[int, ...] = ()  # coordinates that are known to be lost
    also: tuple[int, ...] = ()  # lost coordinates to rebuild for others
    source: str | None = None  # the root that has rebuilt this one
    # Of equally good helpers and links, those that other jobs load the least.
    light_nodes: tuple[int, ...] = ()
    light_links: tuple[Edge, ...] = ()
    piece: Piece | None = None

    @property
    def id(self) -> JobId:
        return job_id(self.stripe, self.coordinate, self.piece_number)

    @property
    def piece_number(self) -> int | None:
        return None if self.piece is None else self.piece.number

    def columns(self, config: Config) -> ColumnRange:
        return (0, config.columns) if self.piece is None else self.piece.columns

    def task(self, config: Config, root: str, rows_held: Callable[[int], Iterable[int]]) -> Task:
        """All the job's columns, with every other holder as a candidate."""
        holders, own = self.holders or config.placement.holders(self.stripe), self.coordinate
        start, stop = self.columns(config)
        if own is None and self.piece is None and holders.count(root) == 1:
            own = holders.index(root)
        held = () if own is None else sorted(set(rows_held(own)).difference(self.rows or ()))
        load = None
        if self.light_nodes:
            disks = [-1.0 * (node in self.light_nodes) for node in range(len(holders))]
            load = Load(dict.fromkeys(self.light_links, -1.0), disks)
        return Task(
            root=root,
            holders=holders,
            wanted=self.rows,
            held=tuple(held),
            candidates=frozenset(holders) - {root},
            columns=stop - start,
            node=own,
            also=self.also,
            missing=frozenset(self.missing),
            source=self.source,
            load=load,
            message_rows=None if self.piece is None else self.piece.rows,
        )


class Assignment(Struct, frozen=True, tag=True):
    """Be the root of these jobs, in this order. For a stalled job it means "try again"."""

    operation: int
    jobs: list[JobSpec]
    helpers: tuple[str, ...] | None = None  # use these while they suffice
    tree: tuple[Edge, ...] | None = None  # use only these links while they suffice
    closed_links: tuple[Edge, ...] = ()  # these belong to other operations' collectors
    slice_bytes: int | None = None  # in place of the policy's
    at_once: bool = False  # each job has a client of its own, so none waits for another
    forget_faults: bool = False  # something has come back since the last assignment


class Cancel(Struct, frozen=True, tag=True):
    operation: int
    jobs: list[JobId] | None = None  # None: the operation is over


class DataLost(Struct, frozen=True):
    """Rows of these nodes can no longer be read from this vertex's disks."""

    nodes: Sequence[NodeId]


class FrameArrived(Struct, gc=False):
    port: str
    frame: Frame


class BytesArrived(Struct, gc=False):
    """A packet from a noisy link, as the noise left it. No bytes at all are a break."""

    port: str
    data: bytes


class PortDown(Struct, frozen=True):
    """The link was reset or timed out. Whatever was on it is lost, and both ends are told."""

    port: str


class PortUp(Struct, frozen=True):
    port: str


class HardwareDone(Struct, frozen=True):
    tickets: list[int]


Input = (
    Assignment | Cancel | DataLost | FrameArrived | BytesArrived | PortDown | PortUp | HardwareDone
)


class Work(NamedTuple):
    """Bytes that disks read, that the processor then multiplies, and that a disk then writes."""

    operation: int
    reads: Sequence[tuple[int, int]]  # each a disk and its bytes
    multiplied: int
    write: tuple[int, int] | None = None
    for_read: bool = False  # it does not queue behind repairs


class UseHardware(Struct, frozen=True, gc=False):
    """Say when this work has been done so many times over."""

    ticket: int
    work: Work
    times: int


class Store(Struct):
    """Keep a job's result, all of it or none."""

    operation: int
    stripe: int
    coordinate: int | None
    disk: int
    rows: tuple[int, ...] | None  # of the node's own coordinate; None for a retrieved message
    data: Bytes | None
    kept: dict[int, int]  # how many columns of it came through each plan, by `Flow.number`
    piece: int | None = None  # of a read, which is handed over and not kept

    @property
    def job(self) -> JobId:
        return job_id(self.stripe, self.coordinate, self.piece)


Action = LinkAction | UseHardware | Store | Note
