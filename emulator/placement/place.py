"""The first placement: which host and disk stores each node of each stripe."""

from collections.abc import Callable

import numpy as np

from meshmend.emulator.placement import single_disks
from meshmend.emulator.placement.arranging import arrange
from meshmend.emulator.placement.demands import Demands, host_name
from meshmend.emulator.placement.layout import Layout
from meshmend.emulator.placement.losses import node_set
from meshmend.emulator.placement.must_store import include_disks, include_hosts
from meshmend.emulator.placement.pool import Numbers, Table
from meshmend.emulator.placement.rules import Rules
from meshmend.emulator.placement.shares import Weights, deal_disks
from meshmend.emulator.placement.shortfall import why_groups_do_not_fit, why_not_survived
from meshmend.errors import InputError, TooLargeError
from meshmend.nodes.config import Placement

_LEAST_DRAWN = 64  # so that a refusal does not rest on the luck of one stripe


def place(demands: Demands, *, stripes: int, seed: int) -> tuple[Placement, Rules]:
    """The placement, and the rules by which its lost nodes get new homes."""
    pool, random, layout = demands.pool, np.random.default_rng(seed), None
    if demands.survive == "disk" and demands.losses.fewest_parts() is None:
        raise _cannot_survive(demands)
    if pool.listed:
        _check_listed(demands)
        hosts = np.tile(np.array(pool.listed, np.int32), (stripes, 1))
    elif _is_plain(demands):
        wanted = list(dict.fromkeys(map(host_name, demands.must_store)))
        hosts = single_disks.draw(pool, demands.n, stripes, wanted, bool(demands.spread), random)
        layout = Layout.tightest(demands, demands.n) if demands.spread else None
    else:
        layout, hosts = _draw(demands, stripes, random)
    disks = deal_disks(hosts, pool.disks, random)
    include_disks(demands, hosts, disks)
    return Placement(pool.names, hosts, disks), Rules(demands, layout)


def _is_plain(demands: Demands) -> bool:
    simple = demands.spread in (None, "rack") and not demands.local and not demands.survive
    return simple and demands.pool.disks.max() == 1


def _draw(demands: Demands, stripes: int, random: np.random.Generator) -> tuple[Layout, Table]:
    layout, hosts = _best_layout(demands, max(stripes, _LEAST_DRAWN), random)
    if len(hosts) < stripes:
        hosts = np.vstack([hosts, random.choice(hosts, stripes - len(hosts))])
    table = hosts[:stripes].astype(np.int32)
    include_hosts(demands, table, _drawing(layout, _LEAST_DRAWN, random))
    return layout, table


def _drawing(
    layout: Layout, stripes: int, random: np.random.Generator
) -> Callable[[Weights], Numbers]:
    """Draws so many stripes, and leaves out those that break `survive`."""

    def draw(weights: Weights) -> Numbers:
        hosts = layout.draw(stripes, weights, random)
        return hosts[arrange(layout.demands, hosts)]

    return draw


def _best_layout(
    demands: Demands, stripes: int, random: np.random.Generator
) -> tuple[Layout, Numbers]:
    """Lowers the cap on the domains of `survive` until every stripe that is drawn survives."""
    if Layout.tightest(demands, demands.n) is None:
        raise TooLargeError(f"placement.local: {why_groups_do_not_fit(demands)}")
    losses, weights = demands.losses, demands.pool.disks.astype(float)
    limit = losses.always if losses.code.any_k_decode else losses.most
    best = None
    while (layout := Layout.tightest(demands, limit)) is not None:
        hosts = _drawing(layout, stripes, random)(weights)
        if len(hosts) > (len(best[1]) if best else 0):
            best = layout, hosts
        if len(hosts) == stripes or demands.survive is None:
            break
        limit = layout.caps[demands.survive] - 1
    if best is None:
        raise _cannot_survive(demands)
    return best


def _cannot_survive(demands: Demands) -> TooLargeError:
    assert demands.survive is not None
    return TooLargeError(
        f"placement.survive: the data cannot be placed to survive the loss of a {demands.survive}: "
        f"{why_not_survived(demands, demands.survive)}"
    )


def _check_listed(demands: Demands) -> None:
    pool, local, survive = demands.pool, demands.local, demands.survive
    for group in demands.groups:
        assert local is not None
        if len(labels := {pool.label(pool.listed[node], local) for node in group}) > 1:
            raise InputError(
                f"placement.local: placement.vertices puts the local group {list(group)} in "
                f"{len(labels)} {local}s; list hosts of one {local} for it, or leave out local"
            )
    if survive is None or survive == "disk":
        return
    domains = pool.domains(survive)[pool.listed]
    for domain in domains:
        nodes = np.flatnonzero(domains == domain).tolist()
        if demands.losses.survivable(node_set(nodes)):
            continue
        needed = demands.losses.fewest_parts()
        fix = f"list hosts that spread the nodes over at least {needed} {survive}s"
        raise InputError(
            f"placement.survive: placement.vertices puts the coordinates {nodes} in the {survive} "
            f"{pool.label(pool.listed[nodes[0]], survive)!r}, and the rest cannot decode; "
            f"{fix if needed else 'use a code with more parity'}"
        )
