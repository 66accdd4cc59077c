"""The few vertices at which a cheapest tree may have to merge streams."""

from functools import lru_cache

import numpy as np

from meshmend.nodes.planning.arcs import Arcs, Floats
from meshmend.nodes.planning.schemes import Job
from meshmend.nodes.planning.task import Relays

_MOST_COMPARED = 1500
_MOST_SITES = 400
_RIVALS = 8


def merge_sites(job: Job) -> tuple[list[int], Floats] | None:
    """The candidates, the root, then other sites; and their distances. None if too many matter."""
    arcs = job.view.arcs
    fixed = [arcs.index[name] for name in (*job.in_reach, job.view.root)]
    holders = [arcs.index[name] for name in job.view.nearest_first(job.task.holders)]
    sites = list(dict.fromkeys([*fixed, *holders, *_junctions(arcs, job.policy.relays)]))
    if len(sites) > _MOST_COMPARED:
        return None
    columns = np.array(sites)
    distances = np.stack([costs[columns] for costs, _ in arcs.towards(sites)], axis=1)
    kept = _folded(distances, len(fixed))
    kept = [kept[place] for place in _undominated(distances[np.ix_(kept, kept)], len(fixed))]
    if len(kept) > _MOST_SITES:
        return None
    return [sites[place] for place in kept], distances[np.ix_(kept, kept)]


@lru_cache(maxsize=4)
def _junctions(arcs: Arcs, relays: Relays | None) -> list[int]:
    """The relays that combine, without those whose work a neighbour or a twin can always do."""
    if relays == "forward":
        return []
    vertices = arcs.network.vertices
    combines = [relays == "combine" or not vertices[name].switch for name in arcs.names]
    onward: list[list[int]] = [[] for _ in arcs.names]
    for sender, receiver in zip(arcs.senders.tolist(), arcs.receivers.tolist(), strict=True):
        onward[sender].append(receiver)
    junctions: dict[object, int] = {}
    for vertex, neighbours in enumerate(onward):
        if not combines[vertex] or (len(neighbours) <= 2 and all(combines[n] for n in neighbours)):
            continue
        kind: object = vertex
        if len(neighbours) == 1:
            leaf, switch = arcs.names[vertex], arcs.names[neighbours[0]]
            links = arcs.network.links
            kind = switch, links[leaf][switch].cost, links[switch][leaf].cost
        junctions.setdefault(kind, vertex)
    return list(junctions.values())


def _folded(distances: Floats, fixed: int) -> list[int]:
    """One of each class of sites that look alike from the fixed ones, if no distance grows so.

    Then any tree can be moved onto those sites at no cost. This undoes a fat tree's symmetry.
    """
    looks = np.vstack([distances[:fixed], distances[:, fixed - 1]]).T
    first: dict[bytes, int] = {}
    image = [first.setdefault(look.tobytes(), site) for site, look in enumerate(looks)]
    harmless = (distances[np.ix_(image, image)] <= distances).all()
    return list(first.values() if harmless else range(len(distances)))


def _undominated(distances: Floats, fixed: int) -> list[int]:
    """Drop, one by one, each site with a rival that is no farther from and to any other site."""
    alive = np.ones(len(distances), bool)
    for site in range(len(distances) - 1, fixed - 1, -1):
        alive[site] = False
        inward, outward = distances[:, site], distances[site]
        rivals = (alive & (distances[:fixed] <= inward[:fixed, None]).all(axis=0)).nonzero()[0]
        rivals = rivals[outward[rivals].argsort(kind="stable")[:_RIVALS]]
        worse = (distances.T[rivals] > inward) | (distances[rivals] > outward)
        alive[site] = (worse & alive).any(axis=1).all()
    return [int(site) for site in alive.nonzero()[0]]
