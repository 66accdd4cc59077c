"""What the manager knows of the cluster: where each node is, and what is lost or down."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from meshmend.codes.algebra.linalg import rank
from meshmend.emulator.placement.survival import survives
from meshmend.emulator.recording.records import HealthNoted
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.config import NodeId
from meshmend.nodes.network import Edge, Network


class ClusterState:
    """Disks are numbered in one row, as the placement's rules number them."""

    def __init__(self, setup: Setup) -> None:
        first, rules = setup.config.placement, setup.rules
        self.placement = replace(first, table=first.table.copy(), disks=first.disks.copy())
        self.lost_rows: dict[int, dict[int, set[int]]] = defaultdict(dict)  # by stripe, coordinate
        self.moved: set[int] = set()  # stripes
        self.down: set[str] = set()
        self.disks_down: set[tuple[str, int]] = set()
        self.links_cut: set[frozenset[str]] = set()
        self.dead = np.zeros(len(rules.host_of), bool)  # failed, and not replaced
        self._setup = setup
        self._last_sides: tuple[object, np.ndarray] = None, np.zeros(0)

    def disk_number(self, vertex: str, disk: int) -> int:
        return int(self._setup.rules.first_disk[self.placement.index[vertex]]) + disk

    def disks_of(self, vertex: str, disk: int | None) -> slice:
        """One disk of a host, or all."""
        if vertex not in self.placement.index:
            return slice(0)
        first = self.disk_number(vertex, disk or 0)
        count = self._setup.config.network.vertices[vertex].disks if disk is None else 1
        return slice(first, first + count)

    def usable_disks(self) -> np.ndarray:
        usable = ~self.dead
        for vertex, disk in (*((vertex, None) for vertex in self.down), *self.disks_down):
            usable[self.disks_of(vertex, disk)] = False
        return usable

    def home_of(self, node: NodeId) -> tuple[str, int]:
        placement = self.placement
        return placement.names[placement.table[node]], int(placement.disks[node])

    def is_on_dead_disk(self, node: NodeId) -> bool:
        return bool(self.dead[self.disk_number(*self.home_of(node))])

    def out_of_service(self, stripe: int) -> set[int]:
        """The coordinates that have lost rows, or whose hosts or disks are down."""
        nodes = range(self._setup.config.code.n) if self.down or self.disks_down else ()
        crashed = (node for node in nodes if self.outage(*self.home_of((stripe, node))))
        return {*self.lost_rows.get(stripe, ()), *crashed}

    def outage(self, vertex: str, disk: int) -> str | None:
        """Why a root cannot work on this disk now, if it cannot."""
        if vertex in self.down:
            return f"its root, {vertex}, has crashed"
        return f"disk {disk} on {vertex} has crashed" if (vertex, disk) in self.disks_down else None

    def lose(self, request: Request) -> dict[str, list[NodeId]]:
        """Note the loss. Returns the nodes that it hits, by vertex."""
        assert request.rows is not None
        hit = {vertex: self.placement.nodes_on(vertex, request.disk) for vertex in request.targets}
        for vertex, nodes in hit.items():
            for stripe, coordinate in nodes:
                self.lost_rows[stripe].setdefault(coordinate, set()).update(request.rows)
            if request.kind == "repair" and self._setup.recovery.spread:
                self.dead[self.disks_of(vertex, request.disk)] = True
        return {vertex: nodes for vertex, nodes in hit.items() if nodes}

    def restore(self, node: NodeId, rows: tuple[int, ...], vertex: str, disk: int) -> None:
        stripe, coordinate = node
        if left := self.lost_rows[stripe].pop(coordinate, set()).difference(rows):
            self.lost_rows[stripe][coordinate] = left
        if self.home_of(node) != (vertex, disk):
            self.placement.table[node] = self.placement.index[vertex]
            self.placement.disks[node] = disk
            self.moved.add(stripe)

    def hosts_in_reach(self, node: NodeId) -> np.ndarray | None:
        """In a split network, the hosts of the part that can best rebuild the node, if any can."""
        sides, (stripe, coordinate) = self._sides(), node
        if sides.max() <= 0:
            return None
        parts = defaultdict(list)
        for other, side in enumerate(sides[self.placement.table[stripe]].tolist()):
            home = self.home_of((stripe, other))
            if side >= 0 and other not in self.lost_rows[stripe] and home not in self.disks_down:
                parts[side].append(other)
        for side, nodes in sorted(parts.items(), key=lambda part: -len(part[1])):
            if self._setup.config.code.determines(nodes, [coordinate]):
                return np.asarray(sides == side)
        return None

    def health(self) -> HealthNoted:
        config, placement = self._setup.config, self.placement
        lost = np.zeros(placement.table.shape, bool)
        for stripe, rows in self.lost_rows.items():
            lost[stripe, list(rows)] = True
        sides = self._sides()[placement.table]
        for vertex, disk in self.disks_down:
            sides[(placement.table == placement.index.get(vertex)) & (placement.disks == disk)] = -1
        whole = ~lost.any(axis=1) & (sides >= 0).all(axis=1) & (sides == sides[:, :1]).all(axis=1)
        counts = {"whole": int(whole.sum()), "degraded": 0, "unavailable": 0, "lost": 0}
        for stripe in np.flatnonzero(~whole).tolist():
            counts[self._state(stripe, sides[stripe].tolist())] += 1
        survived = self._setup.survives
        if self.moved or lost.any():
            survived = survives(config.code, config.network, placement, lost)
        return HealthNoted(survived, **counts)

    def _sides(self) -> np.ndarray:
        """For each host, the number of its part of the running network; -1 if it is down."""
        network, faults = self._setup.topology.network, ({*self.down}, {*self.links_cut})
        if self._last_sides[0] == faults:
            return self._last_sides[1]
        if self.down or self.links_cut:
            vertices = {
                name: each for name, each in network.vertices.items() if name not in self.down
            }
            links = network.directed_links().items()
            network = Network(vertices, {ends: link for ends, link in links if self._works(ends)})
        side = {name: number for number, part in enumerate(network.components) for name in part}
        self._last_sides = faults, np.array([side.get(name, -1) for name in self.placement.names])
        return self._last_sides[1]

    def _works(self, link: Edge) -> bool:
        return self.down.isdisjoint(link) and frozenset(link) not in self.links_cut

    def _state(self, stripe: int, sides: list[int]) -> str:
        parts = ([at for at, own in enumerate(sides) if own == side] for side in {*sides} - {-1})
        if any(self._decodes(stripe, nodes) for nodes in parts):
            return "degraded"
        return "unavailable" if self._decodes(stripe, list(range(len(sides)))) else "lost"

    def _decodes(self, stripe: int, nodes: list[int]) -> bool:
        """The rows that are left of an erased node count too."""
        code, lost = self._setup.config.code, self.lost_rows.get(stripe, {})
        if code.decodes(node for node in nodes if node not in lost):
            return True
        if all(len(lost[node]) == code.l for node in nodes if node in lost):
            return False
        left = [np.delete(code.generators[node], list(lost.get(node, ())), 0) for node in nodes]
        return rank(np.concatenate(left)) == code.M
