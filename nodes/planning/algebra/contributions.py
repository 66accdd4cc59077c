"""What each helper contributes to the wanted rows, whatever the tree.

The wanted rows are the sum, over the helpers and the root, of `weights @ send @ stored rows`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meshmend.codes.algebra.linalg import express
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode, Part
from meshmend.nodes.planning.task import ShortageError, Task


@dataclass(frozen=True, slots=True)
class Contribution:
    send: Bytes  # symbols sent x l
    weights: Bytes  # wanted rows x symbols sent


Contributions = dict[str, Contribution]


def rows_within(part: Part, rows: Sequence[int]) -> list[int]:
    """Those of a node's rows that belong to the part, numbered as the part numbers them."""
    return [row - part.rows.start for row in rows if row in part.rows]


def regenerating_contributions(
    code: LinearCode, task: Task, helpers: Sequence[str]
) -> Contributions:
    """The code's own repair. In a stack, helpers earlier in the list serve more parts."""
    assert task.wanted is not None
    failed = task.coordinate(task.root)
    coordinates = [task.coordinate(helper) for helper in helpers]
    builder = _Builder(code, len(task.wanted))
    for part in code.parts:
        if lost := rows_within(part, task.wanted):
            serving = part.code.choose_helpers(failed, coordinates)
            combining = part.code.combining_matrices(failed, serving)
            for helper, matrix in zip(serving, combining, strict=True):
                send = part.code.helper_matrix(helper, failed)
                builder.add(task.holders[helper], part, send, matrix[lost])
            builder.next_rows(len(lost))
    return builder.contributions()


def decoding_contributions(code: LinearCode, task: Task, helpers: Sequence[str]) -> Contributions:
    """A plain repair: the lost rows in terms of stored rows, held and earlier ones preferred."""
    assert task.wanted is not None
    failed = task.coordinate(task.root)
    builder = _Builder(code, len(task.wanted))
    for part in code.parts:
        if lost := rows_within(part, task.wanted):
            identity = np.eye(part.code.l, dtype=np.uint8)
            sends = {task.root: identity[rows_within(part, task.held)]}
            sends |= dict.fromkeys(helpers, identity)
            builder.solve(task, part, part.code.generators[failed][lost], sends)
    return builder.contributions()


def retrieval_contributions(
    code: LinearCode, task: Task, nodes: Sequence[str], *, whole_nodes: bool
) -> Contributions:
    """The message from k nodes, nearest first: all that they store, or exactly M symbols."""
    coordinates = [task.coordinate(node) for node in nodes]
    builder = _Builder(code, code.M)
    for part in code.parts:
        if whole_nodes:
            sends = [np.eye(part.code.l, dtype=np.uint8)] * len(nodes)
        else:
            sends = list(part.code.retrieval_matrices(coordinates))
        message = np.eye(part.code.M, dtype=np.uint8)
        builder.solve(task, part, message, dict(zip(nodes, sends, strict=True)))
    return builder.contributions()


class _Builder:
    """Collects contributions part by part, each placed in its part's rows of the whole code."""

    def __init__(self, code: LinearCode, wanted_rows: int) -> None:
        self._node_rows = code.l
        self._wanted_rows = wanted_rows
        self._first_row = 0
        self._pieces: dict[str, list[Contribution]] = defaultdict(list)

    def add(self, vertex: str, part: Part, send: Bytes, weights: Bytes) -> None:
        whole_send = np.zeros((len(send), self._node_rows), np.uint8)
        whole_send[:, part.rows.start : part.rows.stop] = send
        whole_weights = np.zeros((self._wanted_rows, len(send)), np.uint8)
        whole_weights[self._first_row : self._first_row + len(weights)] = weights
        self._pieces[vertex].append(Contribution(whole_send, whole_weights))

    def next_rows(self, count: int) -> None:
        self._first_row += count

    def solve(self, task: Task, part: Part, targets: Bytes, sends: dict[str, Bytes]) -> None:
        """Add the contributions that give `targets`, when each vertex sends what `sends` says."""
        offered = [
            matmul(send, part.code.generators[task.coordinate(vertex)])
            for vertex, send in sends.items()
        ]
        weights = express(targets, np.concatenate(offered))
        if weights is None:
            raise ShortageError(f"the nodes {', '.join(sends)} do not determine the lost data")
        column = 0
        for vertex, send in sends.items():
            self.add(vertex, part, send, weights[:, column : column + len(send)])
            column += len(send)
        self.next_rows(len(targets))

    def contributions(self) -> Contributions:
        return {
            vertex: Contribution(
                np.concatenate([piece.send for piece in pieces]),
                np.concatenate([piece.weights for piece in pieces], axis=1),
            )
            for vertex, pieces in self._pieces.items()
        }
