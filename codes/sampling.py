"""Trying every case if that fits a budget of work, and otherwise a seeded sample.

The budget counts estimated work, not time, so a code gets the same verdict on every machine.
"""

import itertools
import random
from collections.abc import Iterable
from math import comb

import numpy as np

from meshmend.codes.algebra.field import GF256
from meshmend.codes.linear_code import LinearCode

# Work is in multiplications by the vector kernel. A call into numpy costs as much as many of them.
BUDGET = 40_000_000_000
_CALL = 300_000
_COPY = 30
_GALOIS_CALL = 4_000_000
_GALOIS_MULTIPLICATION = 60

Nodes = tuple[int, ...]


def affordable_ranks(code: LinearCode, budget: int, nodes: int) -> int:
    """How many sets of so many nodes can have their rank found."""
    mixed = min(nodes * code.l, int((np.count_nonzero(code.generators, axis=2) != 1).sum()))
    pivots = min(mixed, code.M)
    return affordable(code, budget, pivots + 6, mixed * (pivots**2 + _COPY * code.M))


def affordable(code: LinearCode, budget: int, calls: int, multiplications: int) -> int:
    if code.field is GF256:
        work = calls * _CALL + multiplications
    else:
        work = calls * _GALOIS_CALL + multiplications * _GALOIS_MULTIPLICATION
    return max(1, budget // work)


def subsets(nodes: Iterable[int], size: int, most: int, draws: random.Random) -> Iterable[Nodes]:
    """All subsets of this size, or `most` different random ones if there are more."""
    nodes = list(nodes)
    if comb(len(nodes), size) <= most:
        return itertools.combinations(nodes, size)
    sample: set[Nodes] = set()
    while len(sample) < most:
        sample.add(tuple(sorted(draws.sample(nodes, size))))
    return sorted(sample)
