"""Draws stripes at random or over racks, where each host has one disk and no other rule applies.

Stored scenarios rely on a seed giving these very draws, so they must not change.
"""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from meshmend.emulator.placement.pool import Pool, Table
from meshmend.nodes.network import Network


def draw(
    pool: Pool,
    n: int,
    stripes: int,
    must_store: Sequence[str],
    over_racks: bool,
    random: np.random.Generator,
) -> Table:
    if over_racks:
        table = _over_racks(pool.network, pool.names, n, stripes, random)
    else:
        table = _distinct_draws(np.full(stripes, len(pool.names)), n, random)
    _include(table, pool.names, must_store, pool.network if over_racks else None)
    return table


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
