"""A duty is one step of a tree, at the vertex where it runs. A node's duties share a station."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.config import Config, Disk, Secrets
from meshmend.nodes.frames import Address, Frame
from meshmend.nodes.liar import Liar
from meshmend.nodes.network import NS_PER_SECOND
from meshmend.nodes.orders import Child
from meshmend.nodes.outbox import Outbox


class Audited(NamedTuple):
    received: list[Bytes]
    sent: Bytes
    computed: Bytes  # differs from `sent` only at a liar


@dataclass(slots=True)
class Server:
    """A disk or a processor, which does one thing at a time."""

    bits_per_second: float | None
    free_ns: int = 0

    def finish_ns(self, ready_ns: int, size: int) -> int:
        if self.bits_per_second is None or not size:
            return ready_ns
        busy_ns = round(size * 8 * NS_PER_SECOND / self.bits_per_second)
        self.free_ns = max(self.free_ns, ready_ns) + busy_ns
        return self.free_ns


@dataclass(slots=True)
class Station:
    vertex: str
    config: Config
    disk: Disk
    secrets: Secrets
    outbox: Outbox
    disk_time: Server
    compute_time: Server
    liar: Liar | None = None
    audited: dict[tuple[int, int, int], Audited] = field(default_factory=dict)

    def holds_whole(self, stripe: int) -> bool:
        return len(self.disk.rows_held(stripe)) == self.config.code.l


def audit_key(address: Address) -> tuple[int, int, int]:
    """Leaves out the epoch, because the question about a slice comes in the next one."""
    return address.operation, address.stripe, address.step


class Duty(ABC):
    """`parent` is a port, or None at the root; `report` takes the frames that go that way."""

    needs_data = False  # whether losing the stored rows ends it

    def __init__(
        self,
        station: Station,
        address: Address,
        parent: str | None,
        report: Callable[[Frame], None],
        children: list[Child],
    ) -> None:
        self.station = station
        self.address = address
        self.parent = parent
        self.report = report
        self.children = [(child.vertex, address.at(child.step)) for child in children]
        self.done = False

    @abstractmethod
    def awaits(self, child: int) -> bool:
        """Whether more is due from the child at this position."""

    @abstractmethod
    def accept(self, child: int, frame: Frame) -> None:
        """Take a frame from the child at this position, and do what it allows."""

    @abstractmethod
    def grant(self, credit: int) -> None:
        """Take credit from the parent, and do what it allows. The first grant starts the duty."""

    def first_credit(self, child: int) -> int:
        return 0
