"""A small code of every family, and the algebra that their tests share."""

import numpy as np

from meshmend.codes.algebra import linalg

SMALL_CODES = [
    ("rs", {"n": 7, "k": 4}),
    ("pm-msr", {"n": 7, "k": 3, "d": 4}),
    ("pm-msr", {"n": 8, "k": 3, "d": 7}),
    ("pm-mbr", {"n": 7, "k": 3, "d": 5}),
    ("gpm", {"n": 8, "k": 5, "t": 3}),
    ("gpm", {"n": 6, "k": 3, "t": 2}),
    ("gpm", {"n": 6, "k": 4, "t": 4}),
    ("moulin", {"n": 7, "k": 3, "d": 5, "s": 4}),
    ("determinant", {"n": 7, "k": 5, "m": 3}),
    ("cascade", {"n": 7, "k": 3, "d": 5, "mu": 3}),
    ("polygonal", {"n": 6, "k": 3}),
    ("layered", {"n": 6, "k": 5, "w": 3}),
    ("ye-barg", {"n": 5, "k": 2, "d": 3}),
    ("clay", {"n": 7, "k": 3, "d": 5}),
    ("clay", {"n": 7, "k": 2, "d": 3}),
    (
        "stack",
        {"n": 6, "k": 3, "parts": [{"family": "rs", "copies": 2}, {"family": "clay", "d": 4}]},
    ),
]


def label(value):
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items() if key != "parts")
    return str(value)


def others(code, failed):
    return [node for node in range(code.n) if node != failed]


def sent_rows(code, failed, helpers):
    """The helpers' messages, as rows that act on the file."""
    sent = [code.field.matmul(code.helper_matrix(h, failed), code.generators[h]) for h in helpers]
    return np.vstack(sent)


def rank_of_nodes(code, nodes):
    return linalg.rank(code.generators[list(nodes)].reshape(-1, code.M), code.field)


def repairs(code, failed, helpers):
    combining = np.hstack(code.combining_matrices(failed, helpers))
    rebuilt = code.field.matmul(combining, sent_rows(code, failed, helpers))
    return np.array_equal(rebuilt, code.generators[failed])


def rank_profile(code, failed, helpers):
    combining = code.combining_matrices(failed, helpers)
    return [linalg.rank(np.hstack(combining[:e]), code.field) for e in range(1, code.d + 1)]
