"""The floor by its definition: every cut of the graph listed, with ranks from galois's tables."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from tests.simulation.ranks import rank


def floor_over_all_cuts(links, stored, wanted):
    """`stored` and `wanted` give rows over the message, by vertex."""
    arcs = [*links, *((b, a) for a, b in links)]
    vertices = sorted({a for a, _ in arcs})

    @cache
    def need(inside):
        known = [next(iter(wanted.values()))[:0], *(stored[v] for v in inside if v in stored)]
        both = [*known, *(wanted[v] for v in inside if v in wanted)]
        return rank(np.concatenate(both)) - rank(np.concatenate(known))

    sides = [set(side) for n in range(len(vertices)) for side in combinations(vertices, n)]
    sides = [side for side in sides if side & wanted.keys()]
    entering = [[a not in side and b in side for a, b in arcs] for side in sides]
    needs = [need(frozenset(side & {*stored, *wanted})) for side in sides]
    return linprog(np.ones(len(arcs)), -np.array(entering, float), -np.array(needs, float)).fun
