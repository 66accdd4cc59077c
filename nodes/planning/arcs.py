"""A view as arrays, for the searches that weigh links. Vertex 0 is the root."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from meshmend.nodes.network import Edge, Network
from meshmend.nodes.resources import Resource, ResourceKind

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
NextHops = NDArray[np.int32]

# A vertex's servers, in the order in which `Arcs` numbers them after the links.
SERVERS: tuple[ResourceKind, ...] = ("nic_out", "nic_in", "compute", "disk")

# What a hop weighs beside the dearest link: enough to break a tie in price, and no more.
_HOP_WEIGHT = 1e-10
_CACHED_DISTANCES = 20_000_000


@lru_cache(maxsize=4)
def is_priced(network: Network) -> bool:
    return any(link.cost for ends in network.links.values() for link in ends.values())


def lightest_routes(
    starts: Iterable[str],
    nearer: Callable[[str], Sequence[str]],
    distance: Callable[[str], float],
    loads: Mapping[Edge, float],
) -> tuple[dict[str, str], dict[str, float]]:
    """Among shortest routes, the least loaded: each vertex's next hop, and its route's load.

    `nearer` gives the next hops that shortest routes can take, the one that wins a tie first.
    """
    options: dict[str, Sequence[str]] = {}
    unseen = list(starts)
    while unseen:
        if (vertex := unseen.pop()) not in options:
            options[vertex] = nearer(vertex)
            unseen += options[vertex]
    hops: dict[str, str] = {}
    totals: dict[str, float] = {}
    for vertex in sorted(options, key=distance):
        least = 0.0
        for onward in options[vertex]:
            total = totals[onward] + loads.get((vertex, onward), 0.0)
            if vertex not in hops or total < least:
                hops[vertex], least = onward, total
        totals[vertex] = least
    return hops, totals


class Arcs:
    """The directions in which data can flow, by receiver. None leaves the root."""

    def __init__(
        self, network: Network, names: Sequence[str], neighbours: Callable[[str], list[str]]
    ) -> None:
        self.network = network
        self.names = names
        self.index = {name: number for number, name in enumerate(names)}
        ends = [(a, b) for b in names for a in neighbours(b) if a != names[0]]
        self.number = {edge: number for number, edge in enumerate(ends)}
        self.links = [network.links[a][b] for a, b in ends]
        self.senders = np.array([self.index[a] for a, _ in ends], np.intp)
        self.receivers = np.array([self.index[b] for _, b in ends], np.intp)
        self._starts = np.searchsorted(self.receivers, np.arange(len(names) + 1))
        self._towards: dict[int, tuple[Floats, NextHops]] = {}

    @cached_property
    def weights(self) -> Floats:
        """What `min-traffic` pays for a symbol on each arc: its price, or else 1."""
        if not is_priced(self.network):
            return np.ones(len(self.links))
        prices = np.array([link.cost or 0.0 for link in self.links])
        return np.asarray(prices / (prices.max(initial=0) or 1) + _HOP_WEIGHT)

    @cached_property
    def latencies_ns(self) -> Floats:
        return np.array([link.latency_ns for link in self.links], float)

    @cached_property
    def service_ns(self) -> Floats:
        """The time for one byte at each resource: the arcs, then each kind of server."""
        servers = (Resource(kind, name) for kind in SERVERS for name in self.names)
        times = [server.ns_per_byte(self.network) for server in servers]
        return np.array([link.ns_per_byte for link in self.links] + times)

    def servers(self, kind: ResourceKind) -> Indices:
        """For each vertex, the resource that is its server of this kind."""
        first = len(self.links) + SERVERS.index(kind) * len(self.names)
        return np.arange(first, first + len(self.names))

    def spread(self, weights: Floats, starts: dict[int, float]) -> tuple[Floats, NextHops]:
        """Each vertex's cheapest way to one of `starts`, whose values are the costs from there on.

        Returns the costs and the next hops; a way's last vertex has the next hop len(names).
        """
        from scipy.sparse.csgraph import dijkstra

        sources = sorted(starts)
        costs, hops = dijkstra(
            self._backwards(weights, sources, [starts[source] for source in sources]),
            indices=[len(self.names)],
            return_predecessors=True,
        )
        return costs[0, :-1], hops[0, :-1]

    def quickest(self, size: int) -> tuple[Floats, NextHops]:
        """As `spread`, by the time to ask for so many bytes and to have them at the root."""
        weights = 2 * self.latencies_ns + size * self.service_ns[: len(self.links)]
        return self.spread(weights + 1, {0: 0.0})

    def towards(self, receivers: Sequence[int]) -> list[tuple[Floats, NextHops]]:
        """For each receiver, every vertex's distance to it by `weights`, and its next hop."""
        from scipy.sparse.csgraph import dijkstra

        if len(self._towards) * len(self.names) > _CACHED_DISTANCES:
            self._towards.clear()
        if new := [receiver for receiver in receivers if receiver not in self._towards]:
            graph = self._backwards(self.weights, [], [])
            costs, hops = dijkstra(graph, indices=new, return_predecessors=True)
            self._towards.update(zip(new, zip(costs, hops, strict=True), strict=True))
        return [self._towards[receiver] for receiver in receivers]

    def way(self, next_hops: NextHops, sender: int) -> list[str]:
        """The vertices from where the next hops end, back to the sender."""
        names = []
        while 0 <= sender < len(self.names):
            names.append(self.names[sender])
            sender = int(next_hops[sender])
        return names[::-1]

    def cheapest_ways(
        self, receiver: int, senders: Sequence[int], loads: Mapping[Edge, float]
    ) -> list[list[str]]:
        """From the receiver back to each sender, by `weights`; of equal ways, the least loaded."""
        ((costs, next_hops),) = self.towards([receiver])
        if not loads:
            return [self.way(next_hops, sender) for sender in senders]
        cost, index, names = costs.tolist(), self.index, self.names

        def nearer(vertex: str) -> list[str]:
            most = cost[index[vertex]] + _HOP_WEIGHT / 10
            leaving = self._leaving[index[vertex]]
            return [names[other] for other, weight in leaving if cost[other] + weight <= most]

        starts = [names[sender] for sender in senders]
        hops, _ = lightest_routes(starts, nearer, lambda vertex: cost[index[vertex]], loads)
        ways = [[start] for start in starts]
        for way in ways:
            while way[-1] in hops:
                way.append(hops[way[-1]])
        return [way[::-1] for way in ways]

    @cached_property
    def _leaving(self) -> list[list[tuple[int, float]]]:
        """For each vertex, the receiver and the weight of each of its arcs."""
        leaving: list[list[tuple[int, float]]] = [[] for _ in self.names]
        ends = self.senders.tolist(), self.receivers.tolist(), self.weights.tolist()
        for sender, receiver, weight in zip(*ends, strict=True):
            leaving[sender].append((receiver, weight))
        return leaving

    def _backwards(self, weights: Floats, sources: list[int], costs: list[float]) -> "csr_array":
        """The arcs reversed, and one more vertex with an arc to each source."""
        from scipy.sparse import csr_array

        data = np.concatenate([weights, costs])
        columns = np.concatenate([self.senders, sources]).astype(np.int32)
        starts = np.append(self._starts, len(data)).astype(np.int32)
        return csr_array((data, columns, starts), shape=(len(self.names) + 1,) * 2)
