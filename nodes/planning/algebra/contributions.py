"""What each helper contributes to the wanted rows, whatever the tree.

The wanted rows are the sum, over the helpers and the root, of `weights @ send @ stored rows`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from meshmend.codes.algebra.linalg import block_diagonal, express, independent_rows
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode, Part
from meshmend.nodes.planning.task import ShortageError, Task, target_rows


@dataclass(frozen=True, slots=True)
class Contribution:
    send: Bytes  # symbols sent x the stored rows of `nodes`
    weights: Bytes  # wanted rows x symbols sent
    nodes: tuple[int, ...]  # the vertex's coordinates that it comes from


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
    builder = _Builder(code, task)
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
    if task.also:
        nodes = dict.fromkeys(map(task.coordinate, helpers), np.eye(code.l, dtype=np.uint8))
        if (solved := solved_contributions(code, task, nodes)) is None:
            raise ShortageError(f"the nodes {', '.join(helpers)} do not determine the lost data")
        return solved
    failed = task.coordinate(task.root)
    builder = _Builder(code, task)
    for part in code.parts:
        if lost := rows_within(part, task.wanted):
            identity = np.eye(part.code.l, dtype=np.uint8)
            sends = {task.root: identity[rows_within(part, task.held)]}
            sends |= dict.fromkeys(helpers, identity)
            builder.solve(part, part.code.generators[failed][lost], sends)
    return {vertex: each for vertex, each in builder.contributions().items() if each.weights.any()}


def retrieval_contributions(
    code: LinearCode, task: Task, nodes: Sequence[str], *, whole_nodes: bool
) -> Contributions:
    """The message from k nodes, nearest first: all that they store, or exactly M symbols."""
    coordinates = [task.coordinate(node) for node in nodes]
    builder = _Builder(code, task)
    for part in code.parts:
        if whole_nodes:
            sends = [np.eye(part.code.l, dtype=np.uint8)] * len(nodes)
        else:
            sends = list(part.code.retrieval_matrices(coordinates))
        message = np.eye(part.code.M, dtype=np.uint8)
        builder.solve(part, message, dict(zip(nodes, sends, strict=True)))
    return builder.contributions()


def solved_contributions(
    code: LinearCode,
    task: Task,
    sends: Mapping[int, Bytes],
    *,
    trim: bool = True,
    whole_nodes: bool = False,
) -> Contributions | None:
    """From what these coordinates can send, the earliest rows preferred. None if it is too little.

    `trim` leaves out the rows that are not needed, or with `whole_nodes` only such nodes.
    """
    offers = tuple((node, len(send), send.tobytes()) for node, send in sends.items())
    what = task.lost, task.wanted, task.message_rows
    if not sends or (weights := _weights(code, *what, offers)) is None:
        return None
    ends = np.cumsum([len(send) for send in sends.values()])
    found = {}
    for (node, send), own in zip(sends.items(), np.hsplit(weights, ends[:-1]), strict=True):
        needed = own.any(axis=0)
        if needed.any() or not trim:
            rows = needed if trim and not whole_nodes else slice(None)
            found[task.holders[node]] = Contribution(send[rows], own[:, rows], (node,))
    return found


@lru_cache(maxsize=256)
def _weights(
    code: LinearCode,
    lost: tuple[int, ...],
    wanted: tuple[int, ...] | None,
    message_rows: tuple[int, ...] | None,
    offers: tuple[tuple[int, int, bytes], ...],
) -> Bytes | None:
    """Stripes of one recovery repeat the same few systems."""
    offered = [
        matmul(np.frombuffer(send, np.uint8).reshape(rows, code.l), code.generators[node])
        for node, rows, send in offers
    ]
    return express(target_rows(code, lost, wanted, message_rows), np.concatenate(offered))


def own_messages(code: LinearCode, helper: int, lost: Sequence[int]) -> Bytes:
    """A basis of all that the code has this helper send, to repair any one of the lost nodes."""
    if code.regenerating:
        sent = [code.helper_matrix(helper, node) for node in lost]
    else:
        sent = [way[helper] for node in lost for way in code.repairs(node) if helper in way]
    rows = np.concatenate([np.empty((0, code.l), np.uint8), *sent])
    return rows[independent_rows(rows)]


def merged(parts: Sequence[Contribution]) -> Contribution:
    """The contributions of several nodes on one vertex, as one."""
    return Contribution(
        block_diagonal([part.send for part in parts]),
        np.concatenate([part.weights for part in parts], axis=1),
        tuple(node for part in parts for node in part.nodes),
    )


class _Builder:
    """Collects contributions part by part, each placed in its part's rows of the whole code."""

    def __init__(self, code: LinearCode, task: Task) -> None:
        self._task = task
        self._node_rows = code.l
        self._wanted_rows = task.height(code)
        self._first_row = 0
        self._pieces: dict[str, list[Contribution]] = defaultdict(list)

    def add(self, vertex: str, part: Part, send: Bytes, weights: Bytes) -> None:
        whole_send = np.zeros((len(send), self._node_rows), np.uint8)
        whole_send[:, part.rows.start : part.rows.stop] = send
        whole_weights = np.zeros((self._wanted_rows, len(send)), np.uint8)
        whole_weights[self._first_row : self._first_row + len(weights)] = weights
        self._pieces[vertex].append(Contribution(whole_send, whole_weights, ()))

    def next_rows(self, count: int) -> None:
        self._first_row += count

    def solve(self, part: Part, targets: Bytes, sends: dict[str, Bytes]) -> None:
        """Add the contributions that give `targets`, when each vertex sends what `sends` says."""
        offered = [
            matmul(send, part.code.generators[self._task.coordinate(vertex)])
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
                (self._task.coordinate(vertex),),
            )
            for vertex, pieces in self._pieces.items()
        }
