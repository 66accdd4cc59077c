"""The work that unfinished jobs will put on each disk and link, in nanoseconds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.network import Edge
from meshmend.nodes.planning.arcs import ns_per_byte
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.planning.task import Load
from meshmend.nodes.planning.time_model import sizes_of

# A home is judged by its busiest resource; the others only break ties.
_WEIGHT_OF_THE_REST = 0.1


@dataclass(slots=True)
class Booking:
    """One job's rows on links, and on disks by number."""

    links: list[tuple[Edge, int]] = field(default_factory=list)
    disks: list[tuple[int, int]] = field(default_factory=list)


class LoadTable:
    def __init__(self, setup: Setup, cluster: ClusterState) -> None:
        network, names = setup.config.network, cluster.placement.names
        hosts, columns = [network.vertices[name] for name in names], max(1, setup.config.columns)
        self._cluster = cluster
        self._host_of = setup.rules.host_of
        self._first_disk = setup.rules.first_disk
        self._links: dict[Edge, float] = defaultdict(float)
        self._link_row_ns: dict[Edge, int] = {}
        self._disks = np.zeros(len(self._host_of))
        per_host = [round(columns * ns_per_byte(host.disk)) for host in hosts]
        self._disk_row_ns: list[int] = np.array(per_host, object)[self._host_of].tolist()
        placed = self._first_disk[cluster.placement.table] + cluster.placement.disks
        self._stored = np.bincount(placed.ravel(), minlength=len(self._host_of))
        # All the links into a host, or into a rack or a site, count as one way in.
        self._ways: dict[tuple[str, str | None], int] = {}
        self._entering: dict[Edge, list[int]] = {}
        rates: Counter[int] = Counter()
        for (a, b), link in network.directed_links().items():
            start, end = network.vertices[a], network.vertices[b]
            entered: list[tuple[str, str | None]] = [("host", b)] * (b in cluster.placement.index)
            entered += [("rack", end.rack)] * (end.rack not in (None, start.rack))
            entered += [("site", end.site)] * (end.site not in (None, start.site))
            self._entering[a, b] = [self._way(*domain) for domain in entered]
            self._link_row_ns[a, b] = max(1, round(columns * link.ns_per_byte))
            rates.update(dict.fromkeys(self._entering[a, b], round(link.bits_per_second)))
        self._ways_of_host = np.array(
            [
                [
                    self._way("host", name),
                    self._way("rack", host.rack),
                    self._way("site", host.site),
                ]
                for name, host in zip(names, hosts, strict=True)
            ]
        )
        limits = {self._way("host", n): h.nic_in for n, h in zip(names, hosts, strict=True)}
        slowest = (min(rates[way], limits.get(way) or rates[way]) for way in self._ways.values())
        self._way_row_ns = np.array([columns * ns_per_byte(rate) for rate in slowest])
        self._way_rows = np.zeros(len(self._ways))

    def of_stripe(self, stripe: int) -> Load:
        return Load(self._links, self._disks[self._disks_of(stripe)].tolist())

    def lightest_disk(self, allowed: np.ndarray) -> int:
        """Of equally loaded disks, the one that stores least."""
        ways = (self._way_rows * self._way_row_ns)[self._ways_of_host]
        disks = np.flatnonzero(allowed)
        hosts, own = self._host_of[disks], self._disks[disks]
        scores = np.maximum(own, ways.max(axis=1)[hosts])
        scores += _WEIGHT_OF_THE_REST * (own + ways.sum(axis=1)[hosts])
        best = disks[scores == scores.min()]
        chosen = int(best[self._stored[best].argmin()])
        self._stored[chosen] += 1
        return chosen

    def book_write(self, booking: Booking, disk: int, rows: int) -> None:
        self._book(booking, [], [(disk, rows)])

    def book_plan(self, booking: Booking, stripe: int, plan: Plan) -> None:
        links = [(link, step.rows) for link, step in zip(plan.links(), plan.steps[1:], strict=True)]
        disks = self._disks_of(stripe).tolist()
        reads = [
            (disks[node], size.read // len(step.nodes))
            for step, size in zip(plan.steps, sizes_of(plan), strict=True)
            for node in step.nodes
        ]
        self._book(booking, links, [] if plan.messages == "copy" else reads)

    def release(self, booking: Booking) -> None:
        self._add(booking.links, booking.disks, -1)
        booking.links, booking.disks = [], []

    def _disks_of(self, stripe: int) -> np.ndarray:
        placement = self._cluster.placement
        disks: np.ndarray = self._first_disk[placement.table[stripe]] + placement.disks[stripe]
        return disks

    def _way(self, kind: str, name: str | None) -> int:
        return self._ways.setdefault((kind, name), len(self._ways))

    def _book(
        self, booking: Booking, links: list[tuple[Edge, int]], disks: list[tuple[int, int]]
    ) -> None:
        booking.links += links
        booking.disks += disks
        self._add(links, disks, 1)

    def _add(
        self, links: Sequence[tuple[Edge, int]], disks: Sequence[tuple[int, int]], sign: int
    ) -> None:
        for link, rows in links:
            self._links[link] += sign * rows * self._link_row_ns[link]
            for way in self._entering[link]:
                self._way_rows[way] += sign * rows
        for disk, rows in disks:
            self._disks[disk] += sign * rows * self._disk_row_ns[disk]
