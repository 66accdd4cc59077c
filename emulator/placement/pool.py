"""The hosts that may store, with their disks and failure domains as arrays."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from meshmend.emulator.common.units import counted
from meshmend.emulator.placement.errors import PlacementError, SmallTopologyError, TooFewHostsError
from meshmend.emulator.placement.settings import Level, PlacementTable
from meshmend.emulator.topology.load import Topology
from meshmend.emulator.topology.settings import Name
from meshmend.errors import InputError
from meshmend.nodes.inventory import Inventory, Numbers
from meshmend.nodes.network import Network

Table = npt.NDArray[np.int32]
Truths = npt.NDArray[np.bool_]


class Pool:
    """Hosts go by their place in `names`, and the domains of each kind by numbers from 0."""

    def __init__(self, network: Network, names: Sequence[str], listed: Sequence[str] = ()) -> None:
        self.network, self.names = network, list(names)
        self.inventory = Inventory(network, names)
        self.index, self.disks = self.inventory.index, self.inventory.disk_counts
        self.listed = [self.index[name] for name in listed]  # `placement.vertices`
        self._domains: dict[Level, Numbers] = {"host": np.arange(len(names))}

    def label(self, host: int, level: Level) -> str | None:
        vertex = self.network.vertices[self.names[host]]
        return {"rack": vertex.rack, "site": vertex.site}.get(level, self.names[host])

    def domains(self, level: Level) -> Numbers:
        """The domain of each host. A host in no rack, or in no site, is one by itself."""
        if level not in self._domains:
            numbers: dict[str | int, int] = {}
            keys = (self.label(host, level) or host for host in range(len(self.names)))
            self._domains[level] = np.array([numbers.setdefault(x, len(numbers)) for x in keys])
        return self._domains[level]

    def domains_of_disks(self, level: Level, disks: Numbers) -> Numbers:
        return disks if level == "disk" else self.domains(level)[self.inventory.host_of[disks]]

    def has(self, level: Level) -> bool:
        """Whether any host is in a domain of this kind."""
        return any(self.label(host, level) for host in range(len(self.names)))

    def outside(self, level: Level) -> list[str]:
        """The hosts of the first placement that are in no domain of this kind."""
        return [self.names[host] for host in self.first_hosts if self.label(host, level) is None]

    def count(self, level: Level) -> int:
        return int(self.disks.sum() if level == "disk" else self.domains(level).max() + 1)

    @property
    def first_hosts(self) -> Sequence[int]:
        """The hosts that the first placement may use."""
        return list(dict.fromkeys(self.listed)) or range(len(self.names))

    def require(self, level: Level, key: str) -> None:
        """Refuse the key unless each host is in a domain of this kind."""
        if not (outside := self.outside(level)):
            return
        otherwise = 'use spread = "random"' if key == "spread" else f"leave out {key}"
        none = f", nor is any other host: there are no {level}s"
        raise PlacementError(
            f"placement.{key}: the vertex {outside[0]!r} is in no {level}"
            f"{none if len(outside) == len(self.first_hosts) else ''}; give it one in "
            f"topology.vertices, or {otherwise}"
        )

    def require_racks_within_sites(self) -> None:
        sites: dict[int, str | None] = {}
        for host, rack in enumerate(self.domains("rack").tolist()):
            if sites.setdefault(rack, site := self.label(host, "site")) != site:
                raise PlacementError(
                    f"placement: the rack {self.label(host, 'rack')!r} is in the sites "
                    f"{sites[rack]!r} and {site!r}; give the racks of each site their own names"
                )


def positions_by_value(values: Numbers) -> list[Numbers]:
    """For each distinct value, from the least, the positions that have it."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1)


def read_pool(settings: PlacementTable, topology: Topology, n: int, near: str | None) -> Pool:
    """Without a list of hosts, the pool is the component of `near`, or else the largest."""
    network = topology.network
    components = [
        [name for name in component if not network.vertices[name].switch]
        for component in network.components
    ]
    if settings.vertices is not None:
        if settings.among is not None or settings.spread != "random":
            raise InputError("placement: vertices fixes the placement; leave out among and spread")
        listed = _listed_hosts(settings.vertices, topology, "vertices")
        if len(listed) != n:
            raise InputError(
                f"placement.vertices: the code has n={n} nodes, but {len(listed)} vertices are "
                f"listed; list {n}, or use placement.among to draw from a longer list"
            )
        others = next(hosts for hosts in components if listed[0] in hosts)
        return Pool(network, list(dict.fromkeys([*listed, *others])), listed)
    if settings.among is not None:
        pool = Pool(network, network.sorted(_listed_hosts(settings.among, topology, "among")))
        if _room(pool, settings) < n:
            raise TooFewHostsError(
                f"placement.among: the code has n={n} nodes; list at least {n} vertices, "
                f"or {_sharing_fix(pool, settings, n)}"
            )
        return pool
    named = [hosts for hosts in components if near in hosts]
    pool = Pool(network, max(named or components, key=len))
    if _room(pool, settings) < n:
        where = "the topology"
        if len(components) > 1:
            where = f"the component of {near!r}" if named else "the largest component"
        disks = (
            "" if settings.spread == "random" else f", with {counted(pool.count('disk'), 'disk')}"
        )
        raise SmallTopologyError(
            f"code.n: the code has n={n} nodes, but {where} has only {len(pool.names)} vertices "
            f"that can store{disks}; lower n, use a larger topology, "
            f"or {_sharing_fix(pool, settings, n)}"
        )
    return pool


def _room(pool: Pool, settings: PlacementTable) -> int:
    return len(pool.names) if settings.spread == "random" else pool.count("disk")


def _sharing_fix(pool: Pool, settings: PlacementTable, n: int) -> str:
    steps = []
    if pool.count("disk") < n:
        steps.append(f"topology.disks = {-(-n // max(1, len(pool.names)))}")
    if settings.spread == "random":
        steps.append('placement.spread = "hosts"')
    return f"put several nodes on a host with {' and '.join(steps)}"


def _listed_hosts(listed: Sequence[Name], topology: Topology, key: str) -> list[str]:
    try:
        names = [topology.vertex(name) for name in listed]
        _check_hosts(names, topology.network, may_repeat=key == "vertices")
    except InputError as error:
        raise InputError(f"placement.{key}: {error}") from None
    return names


def _check_hosts(names: Sequence[str], network: Network, *, may_repeat: bool) -> None:
    for name, count in Counter(names).items():
        vertex = network.vertices[name]
        if vertex.switch:
            raise InputError(f"{name!r} is a switch, and switches store nothing; name a host")
        if count > 1 and not may_repeat:
            raise InputError(f"{name!r} is listed {count} times; name each vertex once")
        if count > vertex.disks:
            raise InputError(
                f"{name!r} is listed {count} times, but has {counted(vertex.disks, 'disk')}; "
                "name a vertex at most once for each disk, or raise topology.disks"
            )
    for component in map(set, network.components):
        if names and names[0] in component and (apart := [x for x in names if x not in component]):
            raise InputError(
                f"no route joins {names[0]!r} and {apart[0]!r}; choose vertices of one component"
            )
