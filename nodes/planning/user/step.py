"""`meshmend.Step`: a plan as users write and read it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.linear_code import LinearCode
from meshmend.display import Rows, html_table, text_table
from meshmend.errors import InputError
from meshmend.nodes.planning import plan

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Step:
    """What one vertex sends to its parent, with the steps that send to it.

    `sends` is rows over the message x: an r x M array, or one row. Without it, the step sends what
    the scenario's strategy would. In a step that meshmend gives back, the vertex multiplies the
    rows of its `nodes` by `local`, puts that under its children's rows, and multiplies all by
    `combine`.
    """

    vertex: str
    children: tuple["Step", ...]
    sends: Bytes | None
    nodes: tuple[int, ...] = field(default=(), init=False)
    local: Bytes | None = field(default=None, init=False)
    combine: Bytes | None = field(default=None, init=False)
    _strategy: str | None = field(default=None, init=False)

    def __init__(self, vertex: str | int, children: Iterable["Step"] = (), sends: Any = None):
        if isinstance(vertex, bool) or not isinstance(vertex, str | int | np.integer):
            raise InputError(f"a Step's vertex is a name, like '3', and not {vertex!r}")
        below = tuple(children) if isinstance(children, Iterable) else None
        if below is None or isinstance(children, str) or not all(type(c) is Step for c in below):
            raise InputError(
                f"the step at {vertex!r}: children must be a list of Steps; "
                "give rows as sends=..., and put [ ] round a single child"
            )
        rows = None if sends is None else _as_rows(sends, str(vertex))
        vars(self).update(vertex=str(vertex), children=below, sends=rows)

    @property
    def symbols(self) -> int | None:
        """Per codeword, on all the links below this step; None if a `sends` there is left open."""
        below = [step.sends for step, _parent in self.walk()][1:]
        known = [len(rows) for rows in below if rows is not None]
        return sum(known) if len(known) == len(below) else None

    def walk(self) -> Iterator[tuple["Step", int]]:
        """Depth first, each step with its parent's place in that order; -1 for this one."""
        stack, place = [(self, -1)], 0
        while stack:
            step, parent = stack.pop()
            yield step, parent
            stack += [(child, place) for child in reversed(step.children)]
            place += 1

    def to_networkx(self) -> "nx.DiGraph[str]":
        """An edge for each direction in which a link carries rows; `symbols` is their number."""
        import networkx as nx

        graph: nx.DiGraph[str] = nx.DiGraph(root=self.vertex)
        graph.add_node(self.vertex)
        steps = list(self.walk())
        for step, parent in steps[1:]:
            ends = step.vertex, steps[parent][0].vertex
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
        stack = [(self, "", "")]
        while stack:
            step, branch, indent = stack.pop()
            sent = "" if step is self else "?" if step.sends is None else len(step.sends)
            rows.append((branch + step.vertex, sent, ", ".join(f"node {i}" for i in step.nodes)))
            marks = [("└─ ", "   "), *[("├─ ", "│  ")] * len(step.children)]
            below = zip(reversed(step.children), marks, strict=False)
            stack += [(child, indent + mark, indent + under) for child, (mark, under) in below]
        total = "" if self.symbols is None else f": {self.symbols:,} symbols per codeword"
        under = f" under {self._strategy}" if self._strategy else ""
        return f"Plan{under} with the root {self.vertex}{total}", rows


def from_plan(code: LinearCode, steps: Sequence[plan.Step], strategy: str) -> Step:
    """The root, with every step's rows and matrices."""
    sends = plan.step_outputs(steps, code.generators.__getitem__)
    made: dict[int, Step] = {}
    for at, step in reversed(list(enumerate(steps))):
        made[at] = Step(step.vertex, map(made.pop, step.children), sends[at])
        combine = np.eye(step.rows, dtype=np.uint8) if step.combine is None else step.combine
        local = np.zeros((0, 0), np.uint8) if step.local is None else step.local
        vars(made[at]).update(nodes=step.nodes, local=local.copy(), combine=combine.copy())
    vars(made[0]).update(_strategy=strategy)
    return made[0]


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
