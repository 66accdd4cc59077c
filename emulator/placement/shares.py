"""Random draws that keep to a share: of nodes among a domain's parts, and among a host's disks."""

import numpy as np
import numpy.typing as npt

from meshmend.emulator.placement.pool import Numbers, Table

Weights = npt.NDArray[np.float64]

_ONE = 2**24  # chances are whole multiples of 1/_ONE, so that they add up exactly
_SHUFFLED_ENTRIES = 2**20


def draw_parts(
    count: int, rows: int, weights: Weights, room: Numbers, even: bool, random: np.random.Generator
) -> Numbers:
    """A part for each of `count` nodes, in each row.

    A part takes at most its `room`, and on average a share in proportion to its weight. If `even`,
    that gives way to keeping the parts of each row within one node of each other.
    """
    low, high = np.zeros_like(room), room
    if even:
        level = next(x for x in range(count + 1) if np.minimum(room, x + 1).sum() >= count)
        low, high = np.minimum(room, level), np.minimum(room, level + 1)
    sure, chances = np.divmod(_shares(count, weights, low, high), _ONE)
    fixed = np.tile(np.repeat(np.arange(len(room)), sure), (rows, 1))
    return random.permuted(np.hstack([fixed, _sample(chances, rows, random)]), axis=1)


def _shares(total: int, weights: Weights, low: Numbers, high: Numbers) -> Numbers:
    """The weights, scaled and clipped to their limits so that they add up to `total`."""
    scales = np.array(sorted({*(low / weights).tolist(), *(high / weights).tolist()}))
    sums = np.clip(scales[:, None] * weights, low, high).sum(axis=1)
    exact = np.clip(np.interp(total, sums, scales) * weights, low, high) * _ONE
    shares: Numbers = np.floor(exact).astype(np.int64)
    below = np.flatnonzero(shares < high * _ONE)
    short = total * _ONE - int(shares.sum())
    shares[below[np.argsort((shares - exact)[below], kind="stable")[:short]]] += 1
    return shares


def _sample(chances: Numbers, rows: int, random: np.random.Generator) -> Numbers:
    """Distinct parts in each row, each with exactly its chance, by systematic sampling.

    One order of the parts would allow few different sets, so the rows use many orders.
    """
    count = int(chances.sum()) // _ONE
    if not count:
        return np.empty((rows, 0), np.int64)
    orders = min(rows, max(1, _SHUFFLED_ENTRIES // len(chances)))
    parts = random.permuted(np.tile(np.arange(len(chances)), (orders, 1)), axis=1).ravel()
    starts = np.arange(rows) % orders * count * _ONE + random.integers(0, _ONE, rows)
    points = starts[:, None] + np.arange(count) * _ONE
    return parts[np.searchsorted(np.cumsum(chances[parts]), points, side="right")]


def deal_disks(hosts: Table, disks: Numbers, random: np.random.Generator) -> Table:
    """A disk for each node. A host's disks get equal numbers, and never two nodes of a stripe.

    Each host takes its stripes in a random order, and goes round its disks. It starts at disk 0,
    and shuffles its disks whenever a round ends between two stripes.
    """
    dealt = np.zeros(hosts.size, np.int32)
    stripes, n = hosts.shape
    for size in sorted(set(disks.tolist()) - {1}):
        nodes = np.flatnonzero(disks[hosts].ravel() == size)
        host = hosts.ravel()[nodes].astype(np.int64)
        order = np.argsort(host, kind="stable")
        nodes, host = nodes[order], host[order]
        visit = np.cumsum(np.diff(host * stripes + nodes // n, prepend=-1) != 0)
        nodes = nodes[
            np.argsort(host << 32 | random.permutation(len(nodes) + 1)[visit], stable=True)
        ]
        turn = np.arange(len(nodes)) - np.searchsorted(host, host)
        new_stripe = np.diff(nodes // n, prepend=-1) != 0
        shuffles = (turn == 0) | (new_stripe & (turn % size == 0))
        rounds = random.permuted(np.tile(np.arange(size), (shuffles.sum(), 1)), axis=1)
        rounds[turn[shuffles] == 0] = np.arange(size)
        dealt[nodes] = rounds[np.cumsum(shuffles) - 1, turn % size]
    return dealt.reshape(hosts.shape)
