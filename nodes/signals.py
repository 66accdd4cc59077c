"""What a driver tells a node (events), and what the node asks of the driver (actions)."""

from msgspec import Struct

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.frames import Frame
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Note
from meshmend.nodes.packets import Packet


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


class DataLost(Struct, frozen=True, tag=True):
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


class TimerFired(Struct, frozen=True):
    pass


Event = (
    Assignment | Cancel | DataLost | FrameArrived | BytesArrived | PortDown | PortUp | TimerFired
)


class Send(Struct, gc=False):
    port: str
    frame: Frame
    packet: Packet | None = None  # the frame's protected form, on a noisy link
    repeat: bool = False


class SendBreak(Struct, frozen=True):
    """Signal "start afresh" on a noisy link. Like a serial line's break, noise cannot hide it."""

    port: str


class Corrected(Struct, frozen=True):
    """The link code put right this many symbols of the packet that just arrived."""

    symbols: int


class SetTimer(Struct, frozen=True):
    at_ns: int


class Store(Struct):
    """Keep a job's result, all of it or none."""

    operation: int
    stripe: int
    rows: tuple[int, ...] | None  # of the node's own coordinate; None for a retrieved message
    data: Bytes | None
    kept: dict[int, int]  # how many columns of it came through each plan, by `Flow.number`


Action = Send | SendBreak | Corrected | SetTimer | Store | Note
