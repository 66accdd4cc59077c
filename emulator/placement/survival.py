"""The largest kind of failure domain that a placement survives."""

import numpy as np

from meshmend.codes.linear_code import LinearCode
from meshmend.emulator.placement.losses import Losses
from meshmend.emulator.placement.pool import Numbers, Pool, Truths
from meshmend.emulator.placement.settings import LEVELS
from meshmend.emulator.results.result import Survives
from meshmend.nodes.config import Placement
from meshmend.nodes.network import Network


def survives(
    code: LinearCode, network: Network, placement: Placement, lost: Truths | None = None
) -> Survives:
    """The largest kind of domain of which any one may be lost, with every stripe still decodable.

    `lost`, stripes x n, marks the nodes that are gone already. Racks and sites count only if a
    host that stores is in one.
    """
    pool, losses, hosts = Pool(network, placement.names), Losses(code), placement.table
    gone = np.zeros(hosts.shape, bool) if lost is None else lost
    storing = np.flatnonzero(np.bincount(hosts[~gone])).tolist()
    largest: Survives = "none"
    for level in LEVELS:
        if level == "disk":
            domains = pool.inventory.numbers(hosts, placement.disks)
        elif any(pool.label(host, level) for host in storing):
            domains = pool.domains(level)[hosts]
        else:
            continue
        if at_risk(losses, domains, gone).any():
            break
        largest = level
    return largest


def at_risk(losses: Losses, domains: Numbers, lost: Truths | None = None) -> Truths:
    """For each stripe, whether the loss of one of its nodes' `domains` would lose data."""
    risky = np.zeros(len(domains), bool)
    for column in domains.T:
        gone = domains == column[:, None]
        if lost is not None:
            gone |= lost
        risky |= fatal_sets(losses, gone)
    return risky


def fatal_sets(losses: Losses, gone: Truths) -> Truths:
    """For each row, whether the loss of the nodes that it marks loses data."""
    counts = gone.sum(axis=1)
    fatal: Truths = counts > losses.most
    unsure = np.flatnonzero((counts > losses.always) & ~fatal)
    if len(unsure):
        packed = np.packbits(gone[unsure], axis=1, bitorder="little")
        sets, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
        safe = [losses.survivable(int.from_bytes(each, "little")) for each in sets.tolist()]
        fatal[unsure] = ~np.array(safe)[which]
    return fatal
