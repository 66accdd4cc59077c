"""What a node is told before a run, and the disks that it is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
import numpy.typing as npt

from meshmend.codes.gf256 import Bytes
from meshmend.codes.linear_code import LinearCode
from meshmend.nodes.link.packets import Protection
from meshmend.nodes.network import Edge, Network
from meshmend.nodes.planning.task import Policy

if TYPE_CHECKING:
    from meshmend.nodes.planning.user.planner import UserPlanner

NodeId = tuple[int, int]  # a stripe and a coordinate


@dataclass(frozen=True, eq=False)
class Placement:
    """Coordinate i of stripe s is on the vertex `names[table[s, i]]`, on its disk `disks[s, i]`."""

    names: Sequence[str]
    table: npt.NDArray[np.int32]
    disks: npt.NDArray[np.int32]

    @property
    def stripes(self) -> int:
        return len(self.table)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def holders(self, stripe: int) -> tuple[str, ...]:
        return tuple([self.names[index] for index in self.table[stripe].tolist()])

    def nodes_on(self, vertex: str, disk: int | None = None) -> list[NodeId]:
        there = self.table == self.index.get(vertex, -1)
        stripes, coordinates = np.nonzero(there if disk is None else there & (self.disks == disk))
        return list(zip(stripes.tolist(), coordinates.tolist(), strict=True))

    def stripes_on(self, vertex: str) -> list[int]:
        return list(dict.fromkeys(stripe for stripe, _coordinate in self.nodes_on(vertex)))

    def unless_usual(
        self, stripe: int, vertex: str, nodes: tuple[int, ...]
    ) -> tuple[int, ...] | None:
        """None if they are just the vertex's one coordinate here, which no message need name."""
        return None if len(nodes) == 1 and nodes == self.coordinates(stripe, vertex) else nodes

    def coordinates(self, stripe: int, vertex: str) -> tuple[int, ...]:
        index = self.index.get(vertex)
        return tuple([at for at, host in enumerate(self.table[stripe].tolist()) if host == index])


@dataclass(frozen=True, eq=False)
class Config:
    """The same for every node of a run, and never changed."""

    network: Network
    code: LinearCode
    placement: Placement
    columns: int  # codewords in one stripe
    policy: Policy
    in_flight: int  # jobs of one operation that a root works on at a time
    real_bytes: bool  # False: frames carry lengths only
    protection: Mapping[Edge, Protection]  # of each direction of each noisy link
    liars: int | None  # how many to withstand; None when results are not fingerprinted
    show_coefficients: bool  # whether notes of plans spell out their matrices
    show_received: bool = False  # whether a root notes the bytes that reach it
    reads: frozenset[int] = frozenset()  # the operations that are reads
    # The parts of the disks' and the links' full rates that `network` has, for all but reads.
    disk_share: float = 1.0
    link_share: float = 1.0
    planner: "UserPlanner | None" = None  # for repairs, in place of the policy's search


@dataclass(frozen=True)
class Secrets:
    """What one node alone knows."""

    seed: bytes  # for the random choices that others must not foresee
    key_with: Callable[[str], bytes]  # the key that it shares with another vertex


class Disks(Protocol):
    """A vertex's own stored bytes: l rows for each coordinate of a stripe that it holds."""

    def coordinates(self, stripe: int) -> tuple[int, ...]:
        """Those that it holds or has held."""

    def rows_held(self, stripe: int, coordinate: int) -> Sequence[int]:
        """The rows that can be read now."""

    def disk_of(self, stripe: int, coordinate: int) -> int: ...

    def read(
        self, operation: int, node: NodeId, rows: Sequence[int], start: int, stop: int
    ) -> Bytes | None:
        """These columns of these held rows, in rising order. None when only lengths exist."""
