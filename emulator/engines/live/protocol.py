"""What the engine, the nursery and the nodes say to each other, apart from the links.

The engine's orders go to the nursery, which passes commands on to the nodes. Everybody's reports
come back through one pipe. Times are readings of the machine's monotonic clock.
"""

from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from meshmend.emulator.engines.disks import DiskChange
from meshmend.emulator.engines.noise import Noise
from meshmend.emulator.results.records import Delivered, DiskRead, Mended, Sent
from meshmend.nodes.config import Config
from meshmend.nodes.liar import Lie
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Note
from meshmend.nodes.signals import Assignment, Cancel


@dataclass(frozen=True)
class Briefing:
    """What every node inherits from the nursery. Nothing in it leads to the data."""

    config: Config
    noise: dict[Edge, Noise]
    token: bytes
    folder: Path


class Dial(Struct, tag=True):
    """Open a link's next session. The neighbour listens on this TCP port."""

    port: str
    tcp_port: int
    session: int


class Sever(Struct, tag=True):
    """The cable is cut under this session, and the link times out at `timeout_at_ns`."""

    port: str
    session: int
    timeout_at_ns: int


Command = Assignment | Cancel | Lie | DiskChange | Dial | Sever


class Start(Struct, tag=True):
    """Fork a node, with what it alone is told."""

    vertex: str
    secret_seed: bytes
    keys: dict[str, bytes]
    noise_seeds: dict[str, int]  # by port
    messages_sent: dict[str, int]  # by port, before a crash
    restarted: bool
    rehearsals: list[Assignment]


class Kill(Struct, tag=True):
    vertex: str


class Forward(Struct, tag=True):
    vertex: str
    command: Command


Order = Start | Kill | Forward


class BaseItem(Struct, tag_field="event", tag=True):
    pass


class Opened(BaseItem):
    """The nursery has made the run's folder."""


class Exited(BaseItem):
    status: int  # negative for a signal


class Failed(BaseItem):
    error: str


class Listening(BaseItem):
    tcp_port: int


class Obeyed(BaseItem):
    """The oldest unanswered command is done."""


class Linked(BaseItem):
    """This end has taken up the session."""

    port: str
    session: int


class Unreachable(BaseItem):
    port: str
    session: int
    error: str


class Noticed(BaseItem):
    """The node is told that a link is up, or that all sessions up to this one are over."""

    port: str
    session: int
    up: bool


class Queued(BaseItem):
    sent: Sent
    session: int


class Committed(BaseItem):
    """A `Store`, whose data is in a file of the node's folder."""

    operation: int
    stripe: int
    rows: tuple[int, ...] | None
    kept: dict[int, int]
    file: str


class Timers(BaseItem):
    """How many of the node's timers are set."""

    count: int


Item = (
    Opened
    | Exited
    | Failed
    | Listening
    | Obeyed
    | Linked
    | Unreachable
    | Noticed
    | Queued
    | Delivered
    | Mended
    | DiskRead
    | Committed
    | Timers
    | Note
)


class Report(Struct, array_like=True):
    """Arrives whole or not at all."""

    vertex: str
    items: list[tuple[int, Item]]  # each with its time
