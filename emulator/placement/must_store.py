"""Makes room in a placement for the hosts and disks that events expect data on."""

from collections.abc import Callable

import numpy as np

from meshmend.emulator.placement.demands import Demands, host_name
from meshmend.emulator.placement.pool import Numbers, Table
from meshmend.emulator.placement.shares import Weights

_FAVOUR = 1000  # a wanted host outweighs the whole pool so many times


def include_hosts(demands: Demands, hosts: Table, draw: Callable[[Weights], Numbers]) -> None:
    """Draws the first stripes again, favouring the hosts that have too few nodes."""
    pool = demands.pool
    needed = np.zeros(len(pool.names), np.int64)
    for host, disks in _wanted(demands).items():
        needed[host] = max(1, len(disks))
    held = np.bincount(hosts.ravel(), minlength=len(needed))
    for row in hosts[: needed.sum()]:
        if (held >= needed).all():
            return
        held -= np.bincount(row, minlength=len(needed))
        missing = np.maximum(needed - held, 0)
        drawn = np.vstack([row, draw(pool.disks + missing * float(_FAVOUR * pool.disks.sum()))])
        met = [np.minimum(np.bincount(x, minlength=len(needed)), missing).sum() for x in drawn]
        row[:] = drawn[np.argmax(met)]
        held += np.bincount(row, minlength=len(needed))


def include_disks(demands: Demands, hosts: Table, disks: Table) -> None:
    """Moves a node to each wanted disk that is empty, from another disk of its host."""
    for host, wanted in _wanted(demands).items():
        for disk in wanted:
            there = disks[hosts == host]
            # A host with an empty disk has at most one node on each of the others.
            spare = np.flatnonzero(~np.isin(there, wanted))
            if disk not in there and len(spare):
                there[spare[0]] = disk
                disks[hosts == host] = there


def _wanted(demands: Demands) -> dict[int, list[int]]:
    """The wanted disks of each wanted host. Those outside the pool are for events to refuse."""
    wanted: dict[int, list[int]] = {}
    for store in dict.fromkeys(demands.must_store):
        if (host := demands.pool.index.get(host_name(store))) is not None:
            disks = wanted.setdefault(host, [])
            if not isinstance(store, str) and 0 <= store[1] < demands.pool.disks[host]:
                disks.append(store[1])
    return wanted
