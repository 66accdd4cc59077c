"""The helpers and tree that move the fewest symbols, or the cheapest where links have prices."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from meshmend.nodes.planning.growth import grow, improve
from meshmend.nodes.planning.schedule import Stage
from meshmend.nodes.planning.schemes import Scheme
from meshmend.nodes.planning.sites import merge_sites
from meshmend.nodes.planning.sketch import Sketch
from meshmend.nodes.planning.steiner import cheapest_merges
from meshmend.nodes.planning.tariffs import Tolls
from meshmend.nodes.planning.tree import Routes, routes_of, tree_of_routes

MOST_EXACT_CANDIDATES = 14


def least_traffic(scheme: Scheme) -> tuple[Sketch, bool]:
    """The best that the search finds, and whether nothing is better."""
    loads = scheme.loads
    if scheme.squeeze is None or (loads.additive and loads.exact):
        return _nearest(scheme), loads.uniform or not loads.compulsory
    nearest = _nearest(scheme)
    optimal = _optimal_routes(scheme)
    if optimal and loads.exact and loads.uniform:
        return Sketch.along(scheme, optimal), True
    found = [optimal] if optimal else heuristic_routes(scheme)
    arcs = scheme.job.view.arcs

    def weight(stages: Sequence[Stage]) -> float:
        return sum(
            stage.rows * float(arcs.weights[arcs.number[stage.vertex, stages[stage.parent].vertex]])
            for stage in stages[1:]
        )

    sketches = [nearest, *(Sketch.along(scheme, routes) for routes in found)]
    ordered = (sketch.reordered(weight) for sketch in sketches)
    return min(ordered, key=lambda sketch: weight(sketch.stages)), False


def heuristic_routes(scheme: Scheme) -> list[Routes]:
    """Local optima, from a tree grown greedily and from the shortest routes."""
    arcs = scheme.job.view.arcs
    tolls = Tolls(arcs.weights, np.zeros(len(arcs.names)))
    starts = [grow(scheme, tolls, {}), routes_of(_nearest(scheme).tree)]
    return [improve(scheme, tolls, routes) for routes in starts]


def _nearest(scheme: Scheme) -> Sketch:
    """The nearest helpers by shortest routes, which is optimal when nothing is combined."""
    job, arcs = scheme.job, scheme.job.view.arcs
    ((distances, next_hops),) = arcs.towards([0])
    helpers = scheme.choose(sorted(job.in_reach, key=lambda name: distances[arcs.index[name]]))
    routes = {name: tuple(arcs.way(next_hops, arcs.index[name])[1:]) for name in helpers}
    return Sketch(scheme, tuple(helpers), tree_of_routes(job.view.root, routes))


def _optimal_routes(scheme: Scheme) -> Routes | None:
    """The best routes for the load by count, unless the search would take too long."""
    job, arcs = scheme.job, scheme.job.view.arcs
    found = merge_sites(job) if len(job.in_reach) <= MOST_EXACT_CANDIDATES else None
    if found is None:
        return None
    sites, distances = found
    compulsory = sum(1 << job.in_reach.index(name) for name in scheme.loads.compulsory)
    merges = cheapest_merges(distances, scheme.loads.by_count, len(job.in_reach), compulsory)
    routes = {}
    for candidate, visited in merges.items():
        route: list[str] = []
        for receiver, sender in pairwise(visited):
            ((_, next_hops),) = arcs.towards([sites[receiver]])
            route += arcs.way(next_hops, sites[sender])[1:]
        routes[job.in_reach[candidate]] = tuple(route)
    return routes
