"""`meshmend.Step`: a plan as users write and read it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.display import Rows, html_table, text_table
from meshmend.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

_MOST_RELAYS = 3  # in a chain that is printed in full
_MOST_INDENTS = 20  # Deeper steps name their parent, or the text would grow as the square.


class _Plan:
    """Some last steps, and all that is below them."""

    @property
    def _last(self) -> Sequence["Step"]:
        raise NotImplementedError

    def _hops(self) -> list[tuple["Step", str]]:
        """Each step, once with each other vertex that it sends to."""
        pairs = ((child, step.vertex) for step in in_order(self._last) for child in step.children)
        return list(dict.fromkeys(pair for pair in pairs if pair[0].vertex != pair[1]))

    @property
    def symbols(self) -> int | None:
        """Per codeword, on all the links below; None if a `sends` there is left open."""
        below = [step.sends for step, _to in self._hops()]
        known = [len(rows) for rows in below if rows is not None]
        return sum(known) if len(known) == len(below) else None

    def walk(self) -> Iterator[tuple["Step", int]]:
        """Depth first, each step with its parent's place in that order; -1 for a last step.

        A step with several parents comes once for each, and its children only the first time.
        """
        stack, place, seen = [(step, -1) for step in reversed(self._last)], 0, set()
        while stack:
            step, parent = stack.pop()
            yield step, parent
            stack += [(child, place) for child in reversed(step.children) if step not in seen]
            seen.add(step)
            place += 1

    def to_networkx(self) -> "nx.DiGraph[str]":
        """An edge for each direction in which a link carries rows; `symbols` is their number."""
        import networkx as nx

        graph: nx.DiGraph[str] = nx.DiGraph(root=self._last[0].vertex)
        graph.add_nodes_from(step.vertex for step in self._last)
        for step, to in self._hops():
            ends = step.vertex, to
            before = graph.get_edge_data(*ends, default={"symbols": 0})["symbols"]
            total = None if step.sends is None or before is None else before + len(step.sends)
            graph.add_edge(*ends, symbols=total)
        return graph

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def _table(self) -> tuple[str, Rows]:
        rows: list[tuple[object, ...]] = [("step", "rows sent", "reads")]
        stack, seen = [(step, "", "", 0) for step in reversed(self._last)], set()
        takers = Counter(child for step in in_order(self._last) for child in step.children)
        while stack:
            step, branch, indent, depth = stack.pop()
            sent = "" if not depth else "?" if step.sends is None else len(step.sends)
            label = branch + step.vertex + "".join(f", stores node {i}" for i in step.stores)
            if step in seen:
                rows.append((f"{label}, as above", sent, ""))
                continue
            seen.add(step)
            if depth and len(relays := step._relays(takers)) > _MOST_RELAYS:
                step = relays[-1]
                label += f" … {step.vertex}, {len(relays):,} relays"
            rows.append((label, sent, ", ".join(f"node {i}" for i in step.nodes)))
            marks = [("└─ ", "   "), *[("├─ ", "│  ")] * len(step.children)]
            for child, (mark, under) in zip(reversed(step.children), marks, strict=False):
                if depth < _MOST_INDENTS:
                    stack.append((child, indent + mark, indent + under, depth + 1))
                else:
                    stack.append((child, f"{indent}to {step.vertex}: ", indent, depth))
        total = "" if self.symbols is None else f": {self.symbols:,} symbols per codeword"
        first = self._last[0]
        under = f" under {first._strategy}" if first._strategy else ""
        root = "" if first.stores else f" with the root {first.vertex}"
        return f"Plan{under}{root}{total}", rows


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Step(_Plan):
    """What one vertex sends to its parent, with the steps that send to it.

    `sends` is rows over the message x: an r x M array, or one row. Without it, the step sends what
    the scenario's strategy would. In a step that meshmend gives back, the vertex multiplies the
    rows of its `nodes` by `local`, puts that under its children's rows, and multiplies all by
    `combine`. That gives `sends`, and after it any other rows that the step stores.

    One step may be the child of several, on its own vertex too. `stores` lists the lost coordinates
    that are rebuilt and kept here.
    """

    vertex: str
    children: tuple["Step", ...]
    sends: Bytes | None
    stores: tuple[int, ...]
    nodes: tuple[int, ...] = field(default=(), init=False)
    local: Bytes | None = field(default=None, init=False)
    combine: Bytes | None = field(default=None, init=False)
    _strategy: str | None = field(default=None, init=False)

    def __init__(
        self,
        vertex: str | int,
        children: Iterable["Step"] = (),
        sends: Any = None,
        *,
        stores: Iterable[int] = (),
    ):
        if isinstance(vertex, bool) or not isinstance(vertex, str | int | np.integer):
            raise InputError(f"a Step's vertex is a name, like '3', and not {vertex!r}")
        below = tuple(children) if isinstance(children, Iterable) else None
        if below is None or isinstance(children, str) or not all(type(c) is Step for c in below):
            raise InputError(
                f"the step at {vertex!r}: children must be a list of Steps; "
                "give rows as sends=..., and put [ ] round a single child"
            )
        rows = None if sends is None else _as_rows(sends, str(vertex))
        kept = tuple(stores) if isinstance(stores, Iterable) else (None,)
        if not all(isinstance(x, int | np.integer) and not isinstance(x, bool) for x in kept):
            raise InputError(
                f"the step at {vertex!r}: stores must list coordinates, like stores=[1]"
            )
        vars(self).update(vertex=str(vertex), children=below, sends=rows, stores=(*map(int, kept),))

    @property
    def _last(self) -> Sequence["Step"]:
        return [self]

    def _relays(self, takers: Counter["Step"]) -> list["Step"]:
        """From this step down, those that only pass on what their one child sends."""
        chain, step = [], self
        while len(step.children) == 1 and not step.nodes and not step.stores:
            (child,) = step.children
            if takers[step] > 1 or step.sends is None or child.sends is None:
                break
            if not np.array_equal(step.sends, child.sends):
                break
            chain.append(step)
            step = child
        return chain


class LastSteps(_Plan, list[Step]):
    """A plan that ends in several steps. It prints and counts as one plan."""

    @property
    def _last(self) -> Sequence[Step]:
        return self


class _Fed(Protocol):
    @property
    def children(self) -> Sequence[Self]: ...


S = TypeVar("S", bound=_Fed)


def in_order(last_steps: Sequence[S]) -> list[S]:
    """These and all below them, once each: depth first, but each after all that it feeds."""
    takers, unseen = Counter[S](), list(firsts := dict.fromkeys(last_steps))
    while unseen:
        for child in unseen.pop().children:
            unseen += [] if child in takers or child in firsts else [child]
            takers[child] += 1
    ordered, stack = [], [step for step in reversed(firsts) if not takers[step]]
    while stack:
        ordered.append(step := stack.pop())
        for child in reversed(step.children):
            takers[child] -= 1
            stack += [] if takers[child] else [child]
    return ordered


def _as_rows(sends: Any, vertex: str) -> Bytes:
    try:
        blocks = [np.asarray(block) for block in sends]
        rows = np.vstack(blocks) if blocks[0].ndim else np.array([blocks])
    except (TypeError, ValueError, IndexError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size:
        raise InputError(
            f"the step at {vertex!r}: sends must be one or more rows of equal length, "
            "like code.generators[2]"
        )
    if rows.dtype.kind not in "biuf" or (rows % 1).any() or rows.min() < 0 or rows.max() > 255:
        raise InputError(
            f"the step at {vertex!r}: sends must hold whole numbers from 0 to 255; "
            "add rows with ^, and multiply with codes.matmul"
        )
    rows = rows.astype(np.uint8)
    rows.setflags(write=False)
    return rows
