"""Ranks over GF(2^8) by galois's tables, which share nothing with the product's algebra."""

from functools import cache
from itertools import combinations

import numpy as np

from tests.codes.field_oracle import products


def rank(rows):
    table, rows, found = products(), np.array(rows, np.uint8), 0
    for column in range(rows.shape[1]):
        pivots = np.flatnonzero(rows[:, column])
        if len(pivots):
            reciprocal = table[rows[pivots[0], column]].tolist().index(1)
            rows ^= table[rows[:, column]][:, table[reciprocal][rows[pivots[0]]]]
            found += 1
    return found


def rows_of(code, nodes):
    return code.generators[sorted(nodes)].reshape(-1, code.M)


def determine(code, nodes, wanted):
    """`wanted` is rows over the message."""
    known = rows_of(code, nodes)
    return rank(np.concatenate([known, wanted])) == rank(known)


def spare_nodes(code):
    """How many nodes may be lost, whichever they are."""
    return _spare_nodes(code.generators.tobytes(), code.n, code.M)


@cache
def _spare_nodes(generators, n, M):
    nodes = np.frombuffer(generators, np.uint8).reshape(n, -1, M)
    for lost in range(1, n + 1):
        kept = combinations(range(n), n - lost)
        if any(rank(nodes[list(each)].reshape(-1, M)) < M for each in kept):
            return lost - 1
    return n
