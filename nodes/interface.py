"""What a driver tells a node (inputs), and what the node asks of the driver (actions)."""

from msgspec import Struct

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.link.frames import Frame
from meshmend.nodes.link.retransmission import LinkAction
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Note


class Assignment(Struct, frozen=True, tag=True):
    """Be the root of an operation. Given again for a stalled operation, it means "try again"."""

    operation: int
    wanted: dict[int, tuple[int, ...] | None]  # by stripe: own rows, or None for the message
    first_epoch: int = 0  # above any that this root used before it crashed
    helpers: tuple[str, ...] | None = None  # use these while they suffice
    tree: tuple[Edge, ...] | None = None  # use only these links while they suffice
    closed_links: tuple[Edge, ...] = ()  # these belong to other operations' collectors


class Cancel(Struct, frozen=True, tag=True):
    operation: int


class DataLost(Struct, frozen=True):
    """Rows of these stripes are gone from this node's disk."""

    stripes: tuple[int, ...]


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


class UseHardware(Struct, frozen=True):
    """Say when the disk has read, the processor multiplied, and the disk written so many bytes."""

    ticket: int
    read: int
    multiplied: int
    written: int


class Store(Struct):
    """Keep a job's result, all of it or none."""

    operation: int
    stripe: int
    rows: tuple[int, ...] | None  # of the node's own coordinate; None for a retrieved message
    data: Bytes | None
    kept: dict[int, int]  # how many columns of it came through each plan, by `Flow.number`


Action = LinkAction | UseHardware | Store | Note
