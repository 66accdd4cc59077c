"""What the planner is asked. Repair, partial repair and retrieval are all one kind of task."""

from dataclasses import dataclass
from typing import Literal

from meshmend.nodes.network import Edge

Strategy = Literal["af", "ip", "rank", "decode", "auto"]
TreeGoal = Literal["bfs", "min-traffic", "min-time"]
Relays = Literal["combine", "forward"]


@dataclass(frozen=True, slots=True)
class Task:
    """The root wants some rows of one stripe, and may hold others."""

    root: str
    holders: tuple[str, ...]  # the vertex of each coordinate
    wanted: tuple[int, ...] | None  # rows of the root's own coordinate; None for the whole message
    held: tuple[int, ...]  # rows of the root's own coordinate that it still has
    candidates: frozenset[str]  # the holders that may help
    columns: int  # codewords to move

    def coordinate(self, vertex: str) -> int:
        return self.holders.index(vertex)


@dataclass(frozen=True, slots=True)
class Policy:
    """How the user wants tasks done."""

    strategy: Strategy = "auto"
    tree: TreeGoal = "bfs"
    relays: Relays | None = None  # None: switches forward, other vertices combine
    slice_bytes: int = 64 * 1024
    split: bool = False


@dataclass(frozen=True, slots=True)
class Limits:
    """What plans must keep off, and what they should keep to for as long as that works."""

    closed_links: frozenset[Edge] = frozenset()
    closed_vertices: frozenset[str] = frozenset()
    suspects: frozenset[str] = frozenset()  # vertices to avoid, if others can serve
    helpers: tuple[str, ...] | None = None
    tree: tuple[Edge, ...] | None = None


class ShortageError(Exception):
    """Too few helpers are in reach. The message is the reason that the user sees."""
