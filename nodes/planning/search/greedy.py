"""For any cost model: add the cheapest helper in turn, then move subtrees while it pays."""

from collections.abc import Iterator

import numpy as np

from meshmend.nodes.planning.algebra.problem import Scheme
from meshmend.nodes.planning.arcs import Floats
from meshmend.nodes.planning.search.costs import CostModel
from meshmend.nodes.planning.tree import Routes, children_of, route_to, tree_of_routes

_MOST_PASSES = 4
_MOST_REGROWN = 4


def grow(
    scheme: Scheme, cost_model: CostModel, routes: Routes, shunned: Routes | None = None
) -> Routes:
    """Add helpers until there are enough. The first is not in `shunned`, where possible."""
    problem, counts = scheme.problem, scheme.counts
    routes = dict(routes)
    while len(routes) < counts.helper_count:
        unused = [helper for helper in problem.in_reach if helper not in routes]
        unused = [helper for helper in unused if helper in counts.compulsory] or unused
        unused = [helper for helper in unused if helper not in (shunned or {})] or unused
        shunned = None
        ways = _CheapestRoutes(_PartialTree(scheme, routes), cost_model, 1, counts.by_count[1])
        helper = ways.cheapest_helper(unused)
        routes[helper] = ways.route_from(helper)
    return routes


def improve(scheme: Scheme, cost_model: CostModel, routes: Routes) -> Routes:
    lowest = _PartialTree(scheme, routes).price(cost_model)
    for _ in range(_MOST_PASSES):
        before = routes
        for top in _PartialTree(scheme, routes).subtrees():
            for changed in _changes(scheme, cost_model, routes, top):
                if changed == routes:
                    continue
                if (price := _PartialTree(scheme, changed).price(cost_model)) < lowest * (
                    1 - 1e-13
                ):
                    routes, lowest = changed, price
        if routes is before:
            break
    return routes


def _changes(
    scheme: Scheme, cost_model: CostModel, routes: Routes, top: tuple[str, ...]
) -> Iterator[Routes]:
    """The subtree at the end of the route `top` hung elsewhere, or its helpers chosen afresh."""
    below = {helper: route for helper, route in routes.items() if route[: len(top)] == top}
    rest = {helper: route for helper, route in routes.items() if helper not in below}
    if len(below) > 1:
        ways = _CheapestRoutes(
            _PartialTree(scheme, rest), cost_model, len(below), scheme.counts.by_count[len(below)]
        )
        start = ways.route_from(top[-1])
        yield rest | {helper: start + route[len(top) :] for helper, route in below.items()}
    if 0 < len(below) <= _MOST_REGROWN:
        yield grow(scheme, cost_model, rest)
    if 1 < len(below) <= _MOST_REGROWN:
        yield grow(scheme, cost_model, rest, shunned=below)


class _PartialTree:
    """A partial tree, with the helpers and rows behind each branch."""

    def __init__(self, scheme: Scheme, routes: Routes) -> None:
        view = scheme.problem.view
        self.arcs = arcs = view.arcs
        self.by_count: list[float] = scheme.counts.by_count.tolist()
        self.tree = tree = tree_of_routes(view.root, routes)
        self.combining = [scheme.problem.combines(branch.vertex) for branch in tree]
        self.arc = [0] + [arcs.number[b.vertex, tree[b.parent].vertex] for b in tree[1:]]
        self.behind = [int(branch.helps) for branch in tree]
        rows = [0.0] * len(tree)
        for at in range(len(tree) - 1, 0, -1):
            if self.combining[at]:
                rows[at] = self.by_count[self.behind[at]]
            self.behind[tree[at].parent] += self.behind[at]
            rows[tree[at].parent] += rows[at]
        self.carried = np.zeros(len(arcs.links))
        np.add.at(self.carried, self.arc[1:], rows[1:])
        self.helping = np.zeros(len(arcs.names))
        self.helping[[arcs.index[helper] for helper in routes]] = 1

    def price(self, cost_model: CostModel) -> float:
        return cost_model.total(self.carried, self.helping) + max(self.delays(cost_model))

    def delays(self, cost_model: CostModel) -> list[float]:
        delays = [0.0]
        for branch, delay in zip(
            self.tree[1:], cost_model.delays[self.arc[1:]].tolist(), strict=True
        ):
            delays.append(delays[branch.parent] + delay)
        return delays

    def subtrees(self) -> list[tuple[str, ...]]:
        """The routes to where streams begin or merge, deepest first."""
        children = children_of(self.tree)
        return [
            route_to(self.tree, at)
            for at in range(len(self.tree) - 1, 0, -1)
            if self.tree[at].helps or len(children[at]) > 1
        ]


class _CheapestRoutes:
    """Every vertex's cheapest way into a partial tree, for a stream of so many helpers and rows."""

    def __init__(
        self, grown: _PartialTree, cost_model: CostModel, helpers: int, rows: float
    ) -> None:
        self._grown = grown
        on_arcs, self._at_helpers = cost_model.quote(grown.carried, grown.helping, rows)
        onward = self._onward(on_arcs / rows, helpers, rows)
        costs: dict[int, float] = {}
        self._entries: dict[str, int] = {}
        for at, (branch, delay) in enumerate(
            zip(grown.tree, grown.delays(cost_model), strict=True)
        ):
            vertex = grown.arcs.index[branch.vertex]
            if vertex not in costs or onward[at] + delay < costs[vertex]:
                costs[vertex], self._entries[branch.vertex] = onward[at] + delay, at
        self._costs, self._next_hops = grown.arcs.spread(on_arcs + cost_model.delays, costs)

    def cheapest_helper(self, names: list[str]) -> str:
        vertices = [self._grown.arcs.index[name] for name in names]
        return names[(self._costs[vertices] + self._at_helpers[vertices]).argmin()]

    def route_from(self, name: str) -> tuple[str, ...]:
        arcs = self._grown.arcs
        entry, *way = arcs.way(self._next_hops, arcs.index[name])
        return (*route_to(self._grown.tree, self._entries[entry]), *way)

    def _onward(self, per_row: Floats, helpers: int, rows: float) -> list[float]:
        """What the stream adds between each branch and the root, if it joins there."""
        grown = self._grown
        # `run` is the price of one more row up to the next branch that combines, `beyond` the rest.
        onward, run, beyond = [0.0], [0.0], [0.0]
        for at, price in enumerate(per_row[grown.arc[1:]].tolist(), start=1):
            parent, behind = grown.tree[at].parent, grown.behind[at]
            passing = price + run[parent]
            if grown.combining[at]:
                added = grown.by_count[behind + helpers] - grown.by_count[behind]
                onward.append(added * passing + beyond[parent])
                run.append(0.0)
                beyond.append(onward[at])
            else:
                onward.append(rows * passing + beyond[parent])
                run.append(passing)
                beyond.append(beyond[parent])
        return onward
