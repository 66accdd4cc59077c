"""How far hosts are from each other, and the tight placements and the moves that this suggests."""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import chain, combinations, product

import numpy as np

from meshmend.emulator.advice.problem import Holders, Problem
from meshmend.emulator.advice.space import Space
from meshmend.nodes.inventory import Numbers
from meshmend.nodes.network import Link, Vertex
from meshmend.nodes.planning.arcs import Floats, ns_per_byte

_DISTANCE_WORK = 2_000_000  # vertices and links visited, to choose how many centres to try
_GROWTH_STEPS = 10_000
_FEWEST_CENTRES = 16
_SETTLED = 24
_NEWCOMERS = 48  # for each holder, in one round of moves


class Distances:
    """A distance is there and back, since each node helps the others, and prices differ by way."""

    def __init__(self, problem: Problem, space: Space, k: int) -> None:
        from scipy.sparse import csr_array

        self._problem, self.space, self._k = problem, space, k
        network, self._names = problem.network, space.pool.names
        self._node_bytes = problem.setup.data.size / k
        self._in_network = np.array([network.order[name] for name in self._names])
        links = network.directed_links()
        starts, ends = (np.array([network.order[x[at]] for x in links], np.int32) for at in (0, 1))
        lengths: Floats = np.array([self._length(link) for link in links.values()], float)
        lengths += 1e-6 * (lengths.max(initial=0) or 1)  # among free links, fewer are better
        # Under `bfs` a route has the fewest hops, whatever it costs.
        by_hops = problem.setup.config.policy.tree == "bfs"
        self._hop = lengths.max(initial=1e-300) * len(network.vertices) * by_hops
        lengths += self._hop
        shape = len(network.vertices), len(network.vertices)
        graph = csr_array((lengths, (starts, ends)), shape=shape)
        self._graphs = graph, graph.T.tocsr()
        self._delays = np.array([self._delay(network.vertices[name]) for name in self._names])
        self._from = cache(self._distances_from)

    @cached_property
    def clusters(self) -> list[Holders]:
        """Tight placements grown round many centres, the tightest first, and no two alike."""
        for cap in self.space.caps:
            grown = (self._grow(*each, cap) for each in product(self._centres(), (False, True)))
            if found := self._tightest_first(filter(None, grown)):
                return self._tightest_first(chain(found, map(self._settle, found[:_SETTLED])))
        return self._tightest_first(iter(self.space.drawn))

    def moves(self, holders: Holders, degree: int) -> Iterator[Holders]:
        """One node moved to another host; first those that bring it nearest to its helpers."""
        chosen = self.space.hosts(holders)
        rows = self._rows(chosen)
        ordered = []
        for place, old in enumerate(chosen):
            reach = np.sort(np.delete(rows, place, axis=0), axis=0)[:degree].sum(axis=0)
            free = self.space.open_to(np.delete(chosen, place), self.space.caps[0])
            free[old] = False
            newcomers = np.flatnonzero(free)
            newcomers = newcomers[np.argsort(reach[newcomers], kind="stable")[:_NEWCOMERS]]
            ordered += [(reach[new] - reach[old], place, new) for new in newcomers]
        for _, place, new in sorted(ordered):
            yield *holders[:place], self._names[new], *holders[place + 1 :]

    def exchanges(self, holders: Holders) -> Iterator[Holders]:
        """Two nodes in each other's places; the farthest apart first."""
        apart = self._between(holders)
        for a, b in sorted(combinations(range(len(holders)), 2), key=lambda pair: -apart[pair]):
            exchanged = list(holders)
            exchanged[a], exchanged[b] = holders[b], holders[a]
            yield tuple(exchanged)

    def _settle(self, holders: Holders) -> Holders:
        """Moves nodes for as long as that lowers the sum of their distances."""
        while True:
            moved = next(filter(self.space.allows, self.moves(holders, self.space.n)), holders)
            if self._between(moved).sum() >= self._between(holders).sum() * (1 - 1e-7):
                return holders
            holders = moved

    def _between(self, holders: Holders) -> Floats:
        chosen = self.space.hosts(holders)
        return self._rows(chosen)[:, chosen]

    def _tightest_first(self, placements: Iterator[Holders]) -> list[Holders]:
        found: dict[tuple[float, ...], Holders] = {}
        for holders in placements:
            nearest = np.sort(self._between(holders), axis=1)
            sums = nearest[:, : self._k + 1].sum(), nearest.sum()
            found.setdefault(tuple(float(f"{total:.7g}") for total in sums), holders)
        by_near, by_all = sorted(found), sorted(found, key=lambda sums: sums[::-1])
        in_turn = (key for pair in zip(by_near, by_all, strict=True) for key in pair)
        return [found[key] for key in dict.fromkeys(in_turn)]

    def _length(self, link: Link) -> float:
        if self._problem.measure == "seconds":
            return link.latency_ns + self._node_bytes * link.ns_per_byte
        return (link.cost or 0.0) if self._problem.measure == "cost" else 1.0

    def _delay(self, host: Vertex) -> float:
        if self._problem.measure != "seconds":
            return 0.0
        rates = host.nic_in, host.nic_out, host.disk, host.compute
        return self._node_bytes * max(map(ns_per_byte, rates))

    def _distances_from(self, index: int) -> Floats:
        from scipy.sparse.csgraph import dijkstra

        distances: Floats = 2 * (self._delays + self._delays[index])
        for graph in self._graphs:
            routes = dijkstra(graph, indices=[int(self._in_network[index])])[0][self._in_network]
            distances += routes % self._hop if self._hop else routes
        distances[index] = 0
        return distances

    def _rows(self, chosen: Numbers) -> Floats:
        return np.array([self._from(index) for index in chosen.tolist()])

    def _centres(self) -> list[int]:
        network = self._problem.network
        size = len(network.vertices) + network.edge_count
        count = max(_FEWEST_CENTRES, min(_DISTANCE_WORK // size, _GROWTH_STEPS // self.space.n))
        return sorted(np.random.default_rng(0).permutation(len(self._names))[:count].tolist())

    def _grow(self, centre: int, chained: bool, cap: int) -> Holders | None:
        """Add the host nearest to all those chosen; if `chained`, to any one of them."""
        chosen = [centre]
        to_all, to_any = self._from(centre), self._from(centre)
        while len(chosen) < self.space.n:
            if not len(free := np.flatnonzero(self.space.open_to(np.array(chosen), cap))):
                return None
            if chained:
                free = free[to_any[free] <= to_any[free].min() * (1 + 1e-7)]
            chosen.append(int(free[to_all[free].argmin()]))
            added = self._from(chosen[-1])
            to_all, to_any = to_all + added, np.minimum(to_any, added)
        return self.space.in_roles(np.array(chosen))
