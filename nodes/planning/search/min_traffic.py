"""The helpers and tree that move the fewest symbols, or the cheapest where links have prices."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from meshmend.nodes.network import Edge
from meshmend.nodes.planning.algebra.problem import Scheme
from meshmend.nodes.planning.arcs import is_priced
from meshmend.nodes.planning.search.costs import FixedPrices
from meshmend.nodes.planning.search.draft import PlanDraft
from meshmend.nodes.planning.search.exact import cheapest_merges, merge_sites
from meshmend.nodes.planning.search.greedy import grow, improve
from meshmend.nodes.planning.time_model import StepSize
from meshmend.nodes.planning.tree import Routes, routes_of, tree_of_routes

MOST_EXACT_CANDIDATES = 14


def least_traffic(scheme: Scheme) -> tuple[PlanDraft, bool]:
    """The best that the search finds, and whether nothing is better."""
    counts = scheme.counts
    if scheme.compress is None or (counts.additive and counts.exact):
        by_hops = (counts.uniform or counts.fixed) and not is_priced(scheme.problem.view.network)
        draft = PlanDraft.breadth_first(scheme) if by_hops else _nearest(scheme)
        return draft, scheme.complete and (counts.uniform or counts.fixed or not counts.compulsory)
    nearest = _nearest(scheme)
    optimal = _optimal_routes(scheme)
    if optimal and counts.exact and counts.uniform:
        return PlanDraft.along(scheme, optimal), scheme.complete
    found = [optimal] if optimal else heuristic_routes(scheme)
    arcs = scheme.problem.view.arcs

    def weight(steps: Sequence[StepSize]) -> float:
        return sum(
            step.rows * float(arcs.weights[arcs.number[step.vertex, steps[step.parent].vertex]])
            for step in steps[1:]
        )

    drafts = [nearest, *(PlanDraft.along(scheme, routes) for routes in found)]
    ordered = (draft.reordered(weight) for draft in drafts)
    return min(ordered, key=lambda draft: weight(draft.step_sizes)), False


def heuristic_routes(scheme: Scheme) -> list[Routes]:
    """Local optima, from a tree grown greedily and from the shortest routes."""
    arcs = scheme.problem.view.arcs
    costs = FixedPrices(arcs.weights, np.zeros(len(arcs.names)))
    starts = [grow(scheme, costs, {}), routes_of(_nearest(scheme).tree)]
    return [improve(scheme, costs, routes) for routes in starts]


def _nearest(scheme: Scheme) -> PlanDraft:
    """The nearest helpers by shortest routes, which is optimal when nothing is combined."""
    problem, arcs = scheme.problem, scheme.problem.view.arcs
    ((distances, _next_hops),) = arcs.towards([0])
    helpers = scheme.choose(sorted(problem.in_reach, key=lambda name: distances[arcs.index[name]]))
    routes = {
        name: tuple(arcs.cheapest_way(0, arcs.index[name], _loads(scheme))[1:]) for name in helpers
    }
    return PlanDraft(scheme, tuple(helpers), tree_of_routes(problem.view.root, routes))


def _optimal_routes(scheme: Scheme) -> Routes | None:
    """The best routes for the load by count, unless the search would take too long."""
    problem, arcs = scheme.problem, scheme.problem.view.arcs
    found = merge_sites(problem) if len(problem.in_reach) <= MOST_EXACT_CANDIDATES else None
    if found is None:
        return None
    sites, distances = found
    compulsory = sum(1 << problem.in_reach.index(name) for name in scheme.counts.compulsory)
    merges = cheapest_merges(distances, scheme.counts.by_count, len(problem.in_reach), compulsory)
    routes = {}
    for candidate, visited in merges.items():
        route: list[str] = []
        for receiver, sender in pairwise(visited):
            route += arcs.cheapest_way(sites[receiver], sites[sender], _loads(scheme))[1:]
        routes[problem.in_reach[candidate]] = tuple(route)
    return routes


def _loads(scheme: Scheme) -> Mapping[Edge, float]:
    return {} if (load := scheme.problem.task.load) is None else load.links
