"""The work that unfinished jobs will put on each disk and link, in nanoseconds."""

from collections import Counter, defaultdict

import numpy as np

from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.network import Edge
from meshmend.nodes.planning.task import Load
from meshmend.nodes.resources import Resource, Usage, ns_per_byte
from meshmend.nodes.stripe import Stripe

# A home is judged by its busiest resource; the others only break ties.
_WEIGHT_OF_THE_REST = 0.1


class LoadTable:
    def __init__(self, setup: Setup, cluster: ClusterState) -> None:
        self._config, self._inventory = setup.config, setup.rules.inventory
        network, placement = setup.config.network, cluster.placement
        self._links: dict[Edge, float] = defaultdict(float)
        self._disks = np.zeros(len(self._inventory))
        self._row_ns: dict[tuple[Resource, int], int] = {}  # by a stripe's columns
        placed = self._inventory.numbers(placement.table, placement.disks)
        self._stored = np.bincount(placed.ravel(), minlength=len(self._inventory))

        # All the links into a host, or into a rack or a site, count as one way in.
        ways: dict[tuple[str, str | None], int] = defaultdict(lambda: len(ways))
        self._entering: dict[Edge, list[int]] = {}
        rates: Counter[int] = Counter()
        for (a, b), link in network.directed_links().items():
            start, end = network.vertices[a], network.vertices[b]
            entered = self._entering[a, b] = [ways["host", b]] if b in placement.index else []
            for kind in ("rack", "site"):
                if getattr(end, kind) not in (None, getattr(start, kind)):
                    entered.append(ways[kind, getattr(end, kind)])
            rates.update(dict.fromkeys(entered, round(link.bits_per_second)))
        hosts = {name: network.vertices[name] for name in placement.names}
        self._ways_of_host = np.array(
            [
                [ways["host", x], ways["rack", h.rack], ways["site", h.site]]
                for x, h in hosts.items()
            ]
        )
        cards = {ways["host", name]: host.nic_in for name, host in hosts.items()}
        slowest = (min(rates[way], cards.get(way) or rates[way]) for way in ways.values())
        self._way_ns_per_byte = np.array([ns_per_byte(rate) for rate in slowest])
        self._way_bytes = np.zeros(len(ways))

    def of_stripe(self, stripe: Stripe) -> Load:
        disks = map(self._inventory.number, stripe.holders, stripe.disks)
        return Load(self._links, self._disks[list(disks)].tolist())

    def lightest_disk(self, allowed: np.ndarray) -> int:
        """Of equally loaded disks, the one that stores least."""
        ways = (self._way_bytes * self._way_ns_per_byte)[self._ways_of_host]
        disks = np.flatnonzero(allowed)
        hosts, own = self._inventory.host_of[disks], self._disks[disks]
        scores = np.maximum(own, ways.max(axis=1)[hosts])
        scores += _WEIGHT_OF_THE_REST * (own + ways.sum(axis=1)[hosts])
        best = disks[scores == scores.min()]
        chosen = int(best[self._stored[best].argmin()])
        self._stored[chosen] += 1
        return chosen

    def add(self, usage: Usage, stripe: int, sign: int) -> None:
        """Book the rows of one job, or with a sign of -1 take them off."""
        columns = max(1, self._config.stripe(stripe).columns)
        for resource, rows in usage.items():
            if (row_ns := self._row_ns.get((resource, columns))) is None:
                # In whole nanoseconds, so that what is taken off leaves exactly what was there.
                row_ns = round(columns * resource.ns_per_byte(usage.network))
                self._row_ns[resource, columns] = row_ns
            kind, vertex, to, disk = resource
            if kind == "link":
                self._links[vertex, to] += sign * rows * (row_ns or 1)
                for way in self._entering[vertex, to]:
                    self._way_bytes[way] += sign * rows * columns
            elif kind == "disk":
                self._disks[self._inventory.number(vertex, disk)] += sign * rows * row_ns
