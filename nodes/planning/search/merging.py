"""Makes a forest cheaper by sending symbols together.

The terms behind a link weigh on a space of the wanted symbols, and the link carries its dimension.
A further term within that space travels from there on for nothing. So each node in turn gives up
its routes, and sends each part of its message to the nearest step that carries that part anyway.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from meshmend.codes.algebra.linalg import express, independent_rows, left_null_space
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.planning.algebra.problem import PlanningProblem
from meshmend.nodes.planning.algebra.terms import Forest, Terms
from meshmend.nodes.planning.tree import Route

_WORK = 2_000_000  # in units of about a microsecond, counted from sizes
_ROUNDING = 1e-13


def merged(problem: PlanningProblem, forest: Forest) -> Forest:
    """Goes on until a round of all the nodes gains nothing. A move that costs nothing is kept."""
    search, terms = _Search(problem), forest.terms
    sending = {node for (route, node), term in terms.items() if route and term.any()}
    farthest_first = [node for node in reversed(problem.nodes) if node in sending]
    cost, before = search.cost(terms), np.inf
    while cost < before * (1 - _ROUNDING):
        before = cost
        for node in farthest_first:
            if search.work > _WORK:
                break
            moved = search.rerouted(terms, node)
            if (price := search.cost(moved)) <= cost * (1 + _ROUNDING):
                terms, cost = moved, price
    return replace(forest, terms=terms)


class _Search:
    """A step is named by the route to it, and a space is the rows of a basis."""

    def __init__(self, problem: PlanningProblem) -> None:
        self._problem, self._arcs = problem, problem.view.arcs
        self._bases: dict[bytes, Bytes] = {}  # most steps are the same after a move
        self.work = 0

    def cost(self, terms: Terms) -> float:
        arcs, total = self._arcs, 0.0
        spaces, forwarded = self._spaces(terms), dict[Route, int]()
        for step, space in spaces.items():
            rows = len(space) if self._problem.combines(step[-1]) else forwarded.get(step, 0)
            forwarded[step[:-1]] = forwarded.get(step[:-1], 0) + rows
            total += rows * arcs.weights[arcs.number[step[-1], self._vertex(step[:-1])]]
        return total

    def rerouted(self, terms: Terms, node: int) -> Terms:
        """With the node's terms summed, and split anew among the nearest steps."""
        arcs, task = self._arcs, self._problem.task
        message = reduce(np.bitwise_xor, (term for (_, n), term in terms.items() if n == node)).T
        moved = {key: term for key, term in terms.items() if key[1] != node}
        needed, sender = self._basis(message), arcs.index[task.holders[node]]
        spaces = {s: own for s, own in self._spaces(moved).items() if self._problem.combines(s[-1])}
        spaces[()] = needed
        receivers = [arcs.index[self._vertex(step)] for step in spaces]
        distances = [costs[sender] for costs, _next_hops in arcs.towards(receivers)]
        sent, parts = needed[:0], defaultdict[Route, list[int]](list)
        for distance, step, receiver in sorted(zip(distances, spaces, receivers, strict=True)):
            space = spaces[step]
            if distance:  # or else all of it is free, and may complete a part that goes elsewhere
                space = self._within(space, np.concatenate([sent, needed]))
            first, sent = len(sent), self._basis(np.concatenate([sent, space]))
            if len(sent) > first:
                (way,) = arcs.cheapest_ways(receiver, [sender], self._problem.link_loads)
                parts[(*step, *way[1:])] += range(first, len(sent))
                if len(self._basis(np.concatenate([sent, needed]))) == len(sent):
                    break
        weights = express(message, sent)
        assert weights is not None
        for route, rows in parts.items():
            moved[route, node] = matmul(weights[:, rows], sent[rows]).T
        return moved

    def _spaces(self, terms: Terms) -> Mapping[Route, Bytes]:
        """What each step but the root's carries, children first."""
        inputs: dict[Route, list[Bytes]] = defaultdict(list)
        for (route, _node), term in terms.items():
            if term.any():
                inputs[route].append(self._basis(term.T))
        steps = {route[:length] for route in inputs for length in range(1, len(route) + 1)}
        spaces = {}
        for step in sorted(steps, reverse=True):
            own = inputs[step]
            spaces[step] = own[0] if len(own) == 1 else self._basis(np.concatenate(own))
            inputs[step[:-1]].append(spaces[step])
        return spaces

    def _within(self, space: Bytes, other: Bytes) -> Bytes:
        if len(space) == space.shape[1]:
            return other
        both = np.concatenate([space, other])
        self._count(both)
        return matmul(left_null_space(both)[:, : len(space)], space)

    def _basis(self, rows: Bytes) -> Bytes:
        """The earliest of the rows that span them all."""
        if (key := rows.tobytes()) not in self._bases:
            self._count(rows)
            self._bases[key] = rows[independent_rows(rows)]
        return self._bases[key]

    def _count(self, reduced: Bytes) -> None:
        self.work += 50 + min(reduced.shape) * (12 + reduced.size // 500)

    def _vertex(self, step: Route) -> str:
        return step[-1] if step else self._problem.task.root
