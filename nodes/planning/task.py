"""What the planner is asked. Every repair, retrieval and read is one kind of task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.linear_code import LinearCode
from meshmend.nodes.network import Edge

Strategy = Literal["af", "ip", "rank", "decode", "auto"]
TreeGoal = Literal["bfs", "min-traffic", "min-time", "forest"]
Relays = Literal["combine", "forward"]

MOST_FOREST_ROWS = 128


class Load(NamedTuple):
    """How busy other work keeps things. It decides only among equally good choices."""

    links: Mapping[Edge, float]
    disks: Sequence[float]  # by coordinate


@dataclass(frozen=True)
class Task:
    """The root wants some rows of one stripe, and may hold others."""

    root: str
    holders: tuple[str, ...]  # the vertex of each coordinate
    wanted: tuple[int, ...] | None  # rows of the root's own coordinate; None for the whole message
    held: tuple[int, ...]  # rows of the root's own coordinate that it still has
    candidates: frozenset[str]  # the other vertices that may help
    columns: int  # codewords to move
    node: int | None = None  # the root's own coordinate, where it holds several
    also: tuple[int, ...] = ()  # other lost coordinates, which the root rebuilds whole
    missing: frozenset[int] = frozenset()  # coordinates that cannot help
    source: str | None = None  # a vertex that has rebuilt the wanted rows already
    load: Load | None = None
    message_rows: tuple[int, ...] | None = None  # in a read, which wants only these

    @cached_property
    def own(self) -> int | None:
        if self.node is None and not self.message_rows and self.holders.count(self.root) == 1:
            return self.holders.index(self.root)
        return self.node

    @cached_property
    def usable(self) -> list[int]:
        """The coordinates that may help."""
        barred = {self.own, *self.also, *self.missing}
        return [
            node
            for node, vertex in enumerate(self.holders)
            if node not in barred and (vertex in self.candidates or vertex == self.root)
        ]

    @property
    def lost(self) -> tuple[int, ...]:
        """The coordinates that a repair rebuilds, in the order of its rows."""
        return () if self.wanted is None or self.own is None else (self.own, *self.also)

    def coordinate(self, vertex: str) -> int:
        """Of a vertex that holds just one."""
        return self.holders.index(vertex)

    def height(self, code: LinearCode) -> int:
        """How many rows the root wants."""
        if self.message_rows:
            return len(self.message_rows)
        return code.M if self.wanted is None else len(self.wanted) + len(self.also) * code.l


def fits_a_forest(code: LinearCode, lost_rows: int) -> bool:
    """Whether the search for one takes no more than seconds."""
    return code.has_matrices and lost_rows <= MOST_FOREST_ROWS


def target_rows(
    code: LinearCode,
    lost: Sequence[int],
    wanted: Sequence[int] | None,
    message_rows: Sequence[int] | None = None,
) -> Bytes:
    """Over the message: the wanted rows of the first lost coordinate, and all of the others."""
    if wanted is None:
        every = np.arange(code.M)
        return np.equal.outer(message_rows or every, every).astype(np.uint8)
    own, *others = (code.generators[node] for node in lost)
    return np.concatenate([own[list(wanted)], *others])


@dataclass(frozen=True, slots=True)
class Policy:
    """How the user wants tasks done."""

    strategy: Strategy = "auto"
    tree: TreeGoal = "bfs"
    relays: Relays | None = None  # None: switches forward, other vertices combine
    slice_bytes: int = 64 * 1024
    split: bool = False
    joint: bool = True
    sizes_only: bool = False  # leave out a plan's matrices wherever its sizes are known without

    @property
    def least_traffic(self) -> bool:
        """Whether the search seeks the least traffic, and so follows prices."""
        return self.tree in ("min-traffic", "forest")


@dataclass(frozen=True, slots=True)
class Limits:
    """What plans must keep off, and what they should keep to for as long as that works."""

    closed_links: frozenset[Edge] = frozenset()
    closed_vertices: frozenset[str] = frozenset()
    suspects: frozenset[str] = frozenset()  # vertices to avoid, if others can serve
    helpers: tuple[str, ...] | None = None
    tree: tuple[Edge, ...] | None = None


class ShortageError(Exception):
    """The nodes in reach do not suffice. The message is the reason that the user sees."""
