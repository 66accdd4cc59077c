"""Searches for a code's placement. Distances suggest placements, and estimates judge them."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, combinations, islice, permutations, zip_longest
from math import comb, perm

import numpy as np
import numpy.typing as npt

from meshmend.codes import LinearCode
from meshmend.emulator.advice.estimator import Estimator, is_symmetric
from meshmend.emulator.advice.problem import Holders, Problem
from meshmend.emulator.advice.result import Score
from meshmend.emulator.common.seeds import derive_seed
from meshmend.nodes.network import Link, Vertex
from meshmend.nodes.planning.arcs import Floats, ns_per_byte

_Indices = npt.NDArray[np.intp]

_DISTANCE_WORK = 4_000_000  # vertices and links visited, to choose how many centres to try
_GROWTH_STEPS = 10_000
_FEWEST_CENTRES = 16
_NEWCOMERS = 48  # for each holder, in one round of moves

_STARTS_SHARE = 5  # one try in so many goes to starting points
_PATIENCE_SHARE = 4  # a descent ends once this share of the tries has brought nothing
_MOST_DESCENTS = 30
_RESTART_MOVES = 2


class Distances:
    def __init__(self, problem: Problem) -> None:
        from scipy.sparse import csr_array

        self._problem = problem
        network, pool = problem.network, problem.pool
        self._node_bytes = problem.setup.data.size / problem.k
        self._index = {name: index for index, name in enumerate(pool)}
        self._in_network = np.array([network.order[name] for name in pool])
        links = network.directed_links()
        ends = np.array([(network.order[a], network.order[b]) for a, b in links], np.int32)
        lengths = np.array([self._length(link) for link in links.values()])
        lengths += 1e-6 * (lengths.max() or 1)  # among free links, fewer are better
        self._graph = csr_array((lengths, tuple(ends.T)), shape=(len(network.vertices),) * 2)
        self._delays = np.array([self._delay(network.vertices[name]) for name in pool])
        racks = [network.vertices[name].rack if problem.over_racks else "" for name in pool]
        self._racks = np.unique(np.array(racks), return_inverse=True)[1]
        self._from = cache(self._distances_from)

    def clusters(self) -> list[Holders]:
        """Tight placements grown round many centres, the tightest first, and no two alike."""
        found: dict[tuple[float, ...], Holders] = {}
        for centre in self._centres():
            for chained in (False, True):
                chosen = self._grow(centre, chained=chained)
                nearest = np.sort(self._rows(chosen)[:, chosen], axis=1)
                sums = nearest[:, : self._problem.k + 1].sum(), nearest.sum()
                tightness = tuple(float(f"{total:.9g}") for total in sums)
                found.setdefault(tightness, tuple(self._problem.pool[at] for at in chosen))
        by_near, by_all = sorted(found), sorted(found, key=lambda sums: sums[::-1])
        in_turn = (key for pair in zip(by_near, by_all, strict=True) for key in pair)
        return [found[key] for key in dict.fromkeys(in_turn)]

    def moves(self, holders: Holders, degree: int) -> Iterator[Holders]:
        """One node moved to a free vertex; first those that bring it nearest to its helpers."""
        chosen = np.array([self._index[name] for name in holders])
        rows = self._rows(chosen)
        ordered = []
        for place, old in enumerate(chosen):
            reach = np.sort(np.delete(rows, place, axis=0), axis=0)[:degree].sum(axis=0)
            free = self._open_to(np.delete(chosen, place))
            free[old] = False
            newcomers = np.flatnonzero(free)
            newcomers = newcomers[np.argsort(reach[newcomers], kind="stable")[:_NEWCOMERS]]
            ordered += [(reach[new] - reach[old], place, new) for new in newcomers]
        for _, place, new in sorted(ordered):
            moved = (*holders[:place], self._problem.pool[new], *holders[place + 1 :])
            if self._problem.allows(moved):
                yield moved

    def exchanges(self, holders: Holders) -> Iterator[Holders]:
        """Two nodes in each other's places; the farthest apart first."""
        distance = {name: self._from(self._index[name]) for name in holders}

        def apart(pair: tuple[int, int]) -> float:
            return float(distance[holders[pair[0]]][self._index[holders[pair[1]]]])

        for a, b in sorted(combinations(range(len(holders)), 2), key=apart, reverse=True):
            exchanged = list(holders)
            exchanged[a], exchanged[b] = holders[b], holders[a]
            yield tuple(exchanged)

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

        routes = dijkstra(self._graph, indices=[int(self._in_network[index])])[0]
        distances: Floats = routes[self._in_network] + self._delays + self._delays[index]
        distances[index] = 0
        return distances

    def _rows(self, chosen: _Indices) -> Floats:
        return np.array([self._from(index) for index in chosen.tolist()])

    def _centres(self) -> list[int]:
        problem, network = self._problem, self._problem.network
        size = len(network.vertices) + network.edge_count
        count = max(_FEWEST_CENTRES, min(_DISTANCE_WORK // size, _GROWTH_STEPS // problem.n))
        random = np.random.default_rng(derive_seed(problem.setup.scenario.seed, "centres"))
        return sorted(random.permutation(len(problem.pool))[:count].tolist())

    def _open_to(self, chosen: _Indices) -> npt.NDArray[np.bool_]:
        """The free vertices of the emptiest racks that have any."""
        crowding = np.bincount(self._racks[chosen], minlength=len(self._racks))[self._racks]
        crowding[chosen] = len(self._racks) + 1
        emptiest: npt.NDArray[np.bool_] = crowding == crowding.min()
        return emptiest

    def _grow(self, centre: int, *, chained: bool) -> _Indices:
        """Add the vertex nearest to all those chosen; if `chained`, to any one of them."""
        chosen = [centre]
        to_all, to_any = self._from(centre), self._from(centre)
        while len(chosen) < self._problem.n:
            free = np.flatnonzero(self._open_to(np.array(chosen)))
            if chained:
                free = free[to_any[free] == to_any[free].min()]
            chosen.append(int(free[to_all[free].argmin()]))
            added = self._from(chosen[-1])
            to_all, to_any = to_all + added, np.minimum(to_any, added)
        return np.array(chosen)


class PlacementSearch:
    """Descends from the best starts, and then from seeded changes to the best placement so far."""

    def __init__(
        self,
        problem: Problem,
        distances: Distances,
        estimator: Estimator,
        code: LinearCode,
        tries: int,
    ) -> None:
        self._problem = problem
        self._distances = distances
        self._estimator = estimator
        self._code = code
        self._tries = tries
        self._scores: dict[Holders, Score] = {}

    def best_from(self, starts: Sequence[Holders], *, given: int) -> Holders:
        """The first `given` starts are always tried. Of equals, the first tried stays."""
        for holders in starts[: max(given, self._tries // _STARTS_SHARE)]:
            self._score(holders)
        if (every := self._every_placement()) is not None:
            for holders in every:
                self._score(holders)
            return self._best()
        leading = sorted(self._scores, key=self._scores.__getitem__)[:2]
        for holders in islice(chain(leading, self._restarts()), _MOST_DESCENTS):
            if self._spent():
                break
            self._descend(holders)
        return self._best()

    def _every_placement(self) -> Iterator[Holders] | None:
        """None if there are more than the tries allow."""
        pool, n = self._problem.pool, self._problem.n
        count, choose = (comb, combinations) if is_symmetric(self._code) else (perm, permutations)
        if count(len(pool), n) > self._tries:
            return None
        return filter(self._problem.allows, choose(pool, n))

    def _descend(self, holders: Holders) -> None:
        patience = max(self._tries // _PATIENCE_SHARE, 1)
        while True:
            bar, tried = self._score(holders), len(self._scores)
            for neighbour in self._neighbours(holders):
                if self._spent() or len(self._scores) - tried >= patience:
                    return
                if self._score(neighbour) < bar:
                    holders = neighbour
                    break
            else:
                return

    def _neighbours(self, holders: Holders) -> Iterator[Holders]:
        moves = self._distances.moves(holders, self._code.d)
        exchanges = () if is_symmetric(self._code) else self._distances.exchanges(holders)
        return filter(None, chain.from_iterable(zip_longest(moves, exchanges)))

    def _restarts(self) -> Iterator[Holders]:
        random = np.random.default_rng(derive_seed(self._problem.setup.scenario.seed, "kicks"))
        while True:
            holders = self._best()
            for _ in range(_RESTART_MOVES):
                near = list(islice(self._neighbours(holders), 4 * self._problem.n)) or [holders]
                holders = near[random.integers(len(near))]
            yield holders

    def _score(self, holders: Holders) -> Score:
        if is_symmetric(self._code) and set(holders) != set(self._problem.start):
            holders = tuple(self._problem.network.sorted(holders))
        if holders not in self._scores:
            mean, worst, size = self._estimator.score(self._code, holders)
            # Rounded, so that a last digit is no reason to move a node.
            self._scores[holders] = Score(float(f"{mean:.10g}"), float(f"{worst:.10g}"), size)
        return self._scores[holders]

    def _spent(self) -> bool:
        return len(self._scores) >= self._tries

    def _best(self) -> Holders:
        return min(self._scores, key=self._scores.__getitem__)
