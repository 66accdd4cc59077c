"""Which stored rows give some rows of the message, for a read.

The fewest rows that determine them are hard to find in general, so several orders are tried.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from meshmend.codes.algebra.linalg import express, unit_rows, unit_weights
from meshmend.codes.gf256 import PRODUCT, RECIPROCAL, Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode

StoredRow = tuple[int, int]  # a coordinate, and one of its rows
Sends = dict[int, Bytes]  # by coordinate: what it applies to its rows
_Terms = dict[StoredRow, Bytes]  # with its weight in each wanted row

_MOST_WORK = 3 * 10**7  # multiplications for one read's orders, roughly


class WayToRead(NamedTuple):
    sends: Sends
    own_messages: bool = False  # it uses the code's repair messages
    weights: Bytes | None = None  # wanted rows x all the symbols sent, if already solved for


@lru_cache(maxsize=16)
def plain_rows(code: LinearCode) -> list[list[StoredRow]]:
    """For each row of the message, the stored rows that hold it and nothing else."""
    found: list[list[StoredRow]] = [[] for _ in range(code.M)]
    for node, row in np.argwhere(np.count_nonzero(code.generators, axis=2) == 1).tolist():
        found[int(code.generators[node, row].argmax())].append((node, row))
    return found


def nodes_holding(code: LinearCode, wanted: Sequence[int]) -> set[int]:
    """Those that store these rows of the message as they are; all, if some row is only coded."""
    places = [plain_rows(code)[row] for row in wanted]
    return {node for own in places for node, _row in own} if all(places) else {*range(code.n)}


@lru_cache(maxsize=1024)
def ways_to_read(
    code: LinearCode, wanted: tuple[int, ...], nodes: tuple[int, ...], *, repair_messages: bool
) -> list[WayToRead]:
    """For `nodes` nearest first."""
    sources = _sources(code, nodes)
    at_hand = [sources.plain[row] for row in wanted if row in sources.plain]
    if len(at_hand) == len(wanted):
        return [WayToRead(_as_sends(code, at_hand))]
    solved = [sources.around_plain_rows(wanted)]
    if solved[0] is None:
        return []
    solved += [_earliest_rows(code, wanted, order) for order in _orders(code, nodes)]
    distinct = {frozenset(terms): terms for terms in solved if terms}
    ways = [_as_way(code, terms, nodes) for terms in distinct.values()]
    absent = [plain_rows(code)[row] for row in wanted if row not in sources.plain]
    if all(absent) and len(down := {places[0][0] for places in absent}) == 1:
        for way in code.repairs(down.pop(), nodes):
            if repair_messages or all(len(matrix) == code.l for matrix in way.values()):
                ways.append(WayToRead(_joined(_as_sends(code, at_hand), way), repair_messages))
    return ways


class _Sources:
    """Where these nodes, nearest first, have each row of the message. All reads share this."""

    def __init__(self, code: LinearCode, nodes: tuple[int, ...]) -> None:
        self._code, self._nodes = code, nodes
        place = {node: place for place, node in enumerate(nodes)}
        usable = ([each for each in own if each[0] in place] for own in plain_rows(code))
        self.plain = {
            row: min(own, key=lambda each: place[each[0]]) for row, own in enumerate(usable) if own
        }

    def around_plain_rows(self, wanted: Sequence[int]) -> _Terms | None:
        """Solves only for rows that no node holds as they are, which is quick in a wide code."""
        code, (coded, weights_of) = self._code, self._solution
        weights = np.zeros((len(wanted), len(coded)), np.uint8)
        for at, row in enumerate(wanted):
            if row in weights_of:
                weights[at] = weights_of[row]
            elif row not in self.plain:
                return None
        terms = _terms(coded, weights)
        # What these rows leave to do is a sum of plain rows, which may be stored times a factor.
        rest = unit_rows(wanted, code.M)
        rest ^= matmul(weights[:, weights.any(axis=0)], _generators(code, list(terms)))
        for row in np.flatnonzero(rest.any(axis=0)).tolist():
            stored = self.plain[row]
            terms[stored] = PRODUCT[RECIPROCAL[code.generators[*stored, row]], rest[:, row]]
        return terms

    @cached_property
    def _solution(self) -> tuple[list[StoredRow], dict[int, Bytes]]:
        """The stored rows that involve unknown rows, and their weights in each that they give."""
        code = self._code
        unknown = [row for row in range(code.M) if row not in self.plain]
        blocks = [code.generators[node].take(unknown, axis=1) for node in self._nodes]
        rows = np.concatenate([np.empty((0, len(unknown)), np.uint8), *blocks])
        involved = np.flatnonzero(rows.any(axis=1))
        coded = [(self._nodes[at // code.l], at % code.l) for at in involved.tolist()]
        return coded, {unknown[at]: own for at, own in unit_weights(rows[involved]).items()}


_sources = lru_cache(maxsize=16)(_Sources)


def _orders(code: LinearCode, nodes: Sequence[int]) -> Iterator[list[StoredRow]]:
    """Node by node, and then with each row of all the nodes leading."""
    budget = _MOST_WORK // (len(nodes) * code.l * code.M**2)
    by_node = [(node, row) for node in nodes for row in range(code.l)]
    if budget:
        yield by_node
    for first in range(min(code.l, budget - 1) if code.l > 1 else 0):
        yield sorted(by_node, key=lambda each: (each[1] - first) % code.l)


def _earliest_rows(
    code: LinearCode, wanted: Sequence[int], order: list[StoredRow]
) -> _Terms | None:
    weights = express(unit_rows(wanted, code.M), _generators(code, order))
    return None if weights is None else _terms(order, weights)


def _terms(rows: Sequence[StoredRow], weights: Bytes) -> _Terms:
    return {rows[at]: weights[:, at] for at in np.flatnonzero(weights.any(axis=0)).tolist()}


def _generators(code: LinearCode, rows: Sequence[StoredRow]) -> Bytes:
    return code.generators[[node for node, _ in rows], [row for _, row in rows]]


def _as_way(code: LinearCode, terms: _Terms, nodes: Sequence[int]) -> WayToRead:
    rows = sorted(terms, key=lambda each: (nodes.index(each[0]), each[1]))
    return WayToRead(_as_sends(code, rows), weights=np.array([terms[row] for row in rows]).T)


def _as_sends(code: LinearCode, rows: Sequence[StoredRow]) -> Sends:
    by_node: dict[int, list[int]] = {}
    for node, row in rows:
        by_node.setdefault(node, []).append(row)
    return {node: unit_rows(own, code.l) for node, own in by_node.items()}


def _joined(first: Sends, second: Sends) -> Sends:
    return {
        node: np.concatenate([sends[node] for sends in (first, second) if node in sends])
        for node in first | second
    }
