"""Which vertices store each stripe."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.schema import PlacementTable
from meshmend.emulator.topology.load import Topology
from meshmend.emulator.topology.settings import Name
from meshmend.errors import InputError, TooLargeError
from meshmend.nodes.config import Placement
from meshmend.nodes.network import Network

Table = npt.NDArray[np.int32]


def place(
    settings: PlacementTable,
    topology: Topology,
    *,
    n: int,
    stripes: int,
    seed: int,
    must_store: Sequence[str],
) -> Placement:
    """A random placement includes `must_store`, the vertices that events expect data on."""
    if settings.vertices is not None:
        if settings.among is not None or settings.spread != "random":
            raise InputError("placement: vertices fixes the placement; leave out among and spread")
        with about("placement.vertices"):
            names = _listed_hosts(settings.vertices, topology)
            if len(names) != n:
                raise InputError(
                    f"the code has n={n} nodes, but {len(names)} vertices are listed; list {n}, "
                    "or use placement.among to draw from a longer list"
                )
        table = np.tile(np.arange(n, dtype=np.int32), (stripes, 1))
        return Placement(names, table, np.zeros_like(table))

    names = _pool(settings, topology, n, must_store)
    random = np.random.default_rng(seed)
    if settings.spread == "racks":
        table = _over_racks(topology.network, names, n, stripes, random)
    else:
        table = _distinct_draws(np.full(stripes, len(names)), n, random)
    _include(table, names, must_store, topology.network if settings.spread == "racks" else None)
    return Placement(names, table, np.zeros_like(table))


def _listed_hosts(listed: Sequence[Name], topology: Topology) -> list[str]:
    names = [topology.vertex(name) for name in listed]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{name!r} is listed {count} times; name each vertex once")
        if topology.network.vertices[name].switch:
            raise InputError(f"{name!r} is a switch, and switches store nothing; name a host")
    for component in map(set, topology.network.components):
        if names and names[0] in component and (apart := [x for x in names if x not in component]):
            raise InputError(
                f"no route joins {names[0]!r} and {apart[0]!r}; choose vertices of one component"
            )
    return names


def _pool(
    settings: PlacementTable, topology: Topology, n: int, must_store: Sequence[str]
) -> list[str]:
    network = topology.network
    if settings.among is not None:
        with about("placement.among"):
            names = network.sorted(_listed_hosts(settings.among, topology))
            if len(names) < n:
                raise InputError(f"the code has n={n} nodes; list at least {n} vertices")
        return names
    pools = [
        [name for name in component if not network.vertices[name].switch]
        for component in network.components
    ]
    named = [pool for pool in pools if must_store and must_store[0] in pool]
    names = max(named or pools, key=len)
    if len(names) < n:
        where = "the topology"
        if len(pools) > 1:
            where = f"the component of {must_store[0]!r}" if named else "the largest component"
        raise TooLargeError(
            f"code.n: the code has n={n} nodes, but {where} has only {len(names)} vertices that "
            "can store; lower n, or use a larger topology"
        )
    return names


def _distinct_draws(sizes: npt.NDArray[np.int64], count: int, random: np.random.Generator) -> Table:
    """For each size, `count` distinct numbers below it in random order, by Floyd's method."""
    table = np.empty((len(sizes), count), np.int32)
    for column in range(count):
        top = sizes - count + column
        drawn = random.integers(0, top + 1)
        table[:, column] = np.where((table[:, :column] == drawn[:, None]).any(axis=1), top, drawn)
    return random.permuted(table, axis=1)


def _over_racks(
    network: Network, names: list[str], n: int, stripes: int, random: np.random.Generator
) -> Table:
    """As few of a stripe's nodes in any one rack as the racks allow."""
    racks: dict[str | None, list[int]] = {}
    for index, name in enumerate(names):
        racks.setdefault(network.vertices[name].rack, []).append(index)
    if None in racks:
        raise InputError(
            f"placement.spread: the vertex {names[racks[None][0]]!r} is in no rack; give it one "
            'in topology.vertices, or use spread = "random"'
        )
    members = list(racks.values())
    if len(members) >= n:
        chosen = _distinct_draws(np.full(stripes, len(members)), n, random)
        sizes = np.array([len(rack) for rack in members])
        firsts = np.cumsum(sizes) - sizes
        table: Table = np.concatenate(members)[firsts[chosen] + random.integers(0, sizes[chosen])]
        return table.astype(np.int32)
    table = np.empty((stripes, n), np.int32)
    for row in table:
        shuffled = [random.permutation(members[rack]) for rack in random.permutation(len(members))]
        dealt = [rack[turn] for turn in range(n) for rack in shuffled if turn < len(rack)]
        row[:] = random.permutation(dealt[:n])
    return table


def _include(table: Table, names: list[str], wanted: Sequence[str], racks: Network | None) -> None:
    """Swap into the first stripe each wanted vertex that would otherwise store nothing."""
    first = table[0]
    for name in wanted:
        if name not in names or (table == names.index(name)).any():
            continue
        free = [place for place, index in enumerate(first) if names[index] not in wanted]
        if racks is not None:
            rack = racks.vertices[name].rack
            free.sort(key=lambda place: racks.vertices[names[first[place]]].rack != rack)
        if free:
            first[free[0]] = names.index(name)
