"""A plan: a tree of linear steps. Nodes run steps, and never hear of families or strategies."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Flow, matrix_of
from meshmend.nodes.planning.task import Strategy

# What helpers start from: the code's own messages, their stored rows, or rows that they rebuilt.
# With "steps", each step has a message of its own, so a helper may send several different ones.
Messages = Literal["own", "whole", "copy", "steps"]


@dataclass(frozen=True, slots=True)
class Step:
    """The step's input is its children's rows, in order, and then `local @ stored rows`."""

    vertex: str
    parent: int  # a position in the plan; -1 at the root
    children: tuple[int, ...]
    rows: int  # of its output: the symbols per codeword on the edge to its parent
    local: Bytes | None  # None at a pure relay
    combine: Bytes | None  # None to pass the input on as it is
    nodes: tuple[int, ...] = ()  # the coordinates whose rows it reads, one after the other
    work: tuple[int, int] | None = None  # rows read and multiplied, if it has only sizes


@dataclass(frozen=True, slots=True)
class Plan:
    steps: tuple[Step, ...]  # the root first, and every parent before its children
    helpers: tuple[str, ...]  # in a stack, earlier helpers serve more parts
    nodes: tuple[int, ...]  # the coordinates that help, in the same order
    used: Strategy | Literal["planner"]
    messages: Messages
    fallback: bool = False  # it decodes only because too few helpers were in reach
    search: str = "bfs"  # how it was found: "bfs", "exact", "heuristic", "forest" or "planner"
    most_columns: int | None = None  # in a slice, where several plans must keep pace

    @property
    def symbols(self) -> int:
        return sum(step.rows for step in self.steps[1:])

    def links(self) -> list[Edge]:
        """From each step to its parent."""
        return [(step.vertex, self.steps[step.parent].vertex) for step in self.steps[1:]]

    def slice_columns(self, slice_bytes: int) -> int:
        """The most columns whose rows on the widest edge fit one message; at least one."""
        widest = slice_columns((step.rows for step in self.steps[1:]), slice_bytes)
        return min(widest, self.most_columns or widest)


@dataclass(frozen=True, slots=True)
class Portion:
    """A plan, and how many of the task's columns it carries."""

    plan: Plan
    columns: int


def slice_columns(edge_rows: Iterable[int], slice_bytes: int) -> int:
    return max(1, slice_bytes // max([1, *edge_rows]))


def rows_used(local: Bytes | None, combine: Bytes | None) -> tuple[list[int], int]:
    """The stored rows that a step reads, and how many rows go into its matrix products."""
    read = [] if local is None else np.flatnonzero(local.any(axis=0)).tolist()
    return read, len(read) + (0 if combine is None else combine.shape[1])


def step_outputs(steps: Sequence[Step], stored: Callable[[int], Bytes]) -> list[Bytes]:
    """Each step's output, given what each coordinate stores."""
    outputs: dict[int, Bytes] = {}
    for index, step in reversed(list(enumerate(steps))):
        blocks = [outputs[child] for child in step.children]
        if step.local is not None:
            blocks.append(matmul(step.local, np.concatenate(list(map(stored, step.nodes)))))
        stacked = np.concatenate(blocks)
        outputs[index] = stacked if step.combine is None else matmul(step.combine, stacked)
    return [outputs[index] for index in range(len(steps))]


def steps_of(flow: Flow) -> list[Step]:
    """From a root's note that spells out its matrices."""
    first = flow.steps[0].step
    return [
        Step(
            vertex=step.vertex,
            parent=-1 if step.parent is None else step.parent - first,
            children=tuple(other.step - first for other in flow.steps if other.parent == step.step),
            rows=step.rows,
            local=matrix_of(step.local),
            combine=matrix_of(step.combine),
            nodes=step.nodes,
        )
        for step in flow.steps
    ]
