"""The vectors x_i and y_i of a generalized product-matrix code.

They must meet three conditions: any t of the x_i are independent, any k-t+1 of the y_i are
independent, and the repair blocks x_h (x) y_h S^(t-2) Y of any d nodes are independent. Closed
forms are known for t = 2 and t = k only; the other vectors come from a table or a search.
"""

import itertools
import random
from collections.abc import Callable
from math import comb

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import GF256, Field, Matrix
from meshmend.codes.construction import Shape, Sizes
from meshmend.codes.families.evaluation import points
from meshmend.codes.families.pm_msr import points_with_distinct_squares, squares
from meshmend.errors import ParameterError

# For (k, t) over GF(2^8): one x:y per node, in hexadecimal. Any first n of them are a code.
_TABLES = {
    (5, 3): """
        01d0db:014a60 01250c:015414 01e1fc:017551 011782:01044e
        014f5d:014d4f 011203:015299 01df06:0118e1 011dbe:018498
        01e79b:01d041 01b8ca:01c250 01fbbe:01c897 0113a1:017e1f
        012849:010e89 010970:01d2b6 01a2ab:01bcb3 01e49a:01a034
    """,
    (7, 3): """
        014c7f:01ef1b2f88 0122ea:019976a567 0154fc:01e4433df8 01dfc1:01e6018400
        0147e6:019cdc3872 01b216:016c5de6c4 01436f:01a3cd3007 015a1e:0112c46cdd
        0115d1:01e99caf15 017b22:0191018924 01f83e:0144e4d0cd 0178a2:01c10fdb62
        014b73:0139926b33 01b742:010da60c51
    """,
    (7, 4): """
        0195d232:01bac5a2 010bad21:01097eab 018ec625:01855f56 0172b724:01968b8a
        0194a358:01d22e81 01e91d20:01b2ea24 01aaeb5c:011f177e 0171c6a1:0196ea46
        017e2267:016bd1f1 014066e3:0108aca3 015cc249:010fbc75 0158eaec:01c98390
        0100eec1:016a8c4f 018a1bf3:0153329f
    """,
}

_ATTEMPTS = 100
_POOL = 8192
_MAX_SETS = 500
_MAX_ROWS_TESTED = 40_000


def reach(k: int, t: int, sizes: Sizes, field: Field) -> int:
    """The largest n for which `find` is expected to succeed."""
    if t == 2:
        return squares(field)
    if t == k:
        return field.order
    if tabled := _tabled(k, t, field):
        return len(tabled)

    # A set of nodes fails about once in `order` draws. All sets of d must pass in the same draw,
    # and the pool must outlast the hyperplanes that a last x_i has to avoid.
    def affordable(n: int) -> bool:
        sets = comb(n, sizes.d)
        return (
            n <= field.order
            and sets <= min(2 * field.order, _MAX_SETS)
            and sets * (n - sizes.d) * sizes.beta <= _MAX_ROWS_TESTED
            and comb(n - 1, t - 1) <= 6 * field.order
        )

    return next(n for n in itertools.count(sizes.d) if not affordable(n + 1))


def find(
    shape: Shape, field: Field, repair_block: Callable[[Matrix, Matrix], Matrix]
) -> tuple[Matrix, Matrix]:
    """All x_i and all y_i, as rows. The same parameters always give the same vectors."""
    n, k, t = shape.n, shape.k, shape.parameters["t"]
    if t == 2:
        a = points_with_distinct_squares(n, field)
        return field.powers(a, 2), field.powers(field.multiply(a, a), k - 1)
    if t == k:
        return field.powers(points(n, field), t), field.powers(points(n, field), 1)
    if tabled := _tabled(k, t, field):
        both = field.array([list(bytes.fromhex(pair.replace(":", ""))) for pair in tabled[:n]])
        return both[:, :t], both[:, t:]
    # Powers of distinct points serve for the y_i, but then not for the x_i too.
    draws = random.Random(0)
    for _ in range(_ATTEMPTS):
        x = _any_t_independent(n, t, field, draws)
        y = field.powers(_distinct(n, field, draws), k - t + 1)
        if x is not None and _any_d_independent(list(map(repair_block, x, y)), shape, field):
            return x, y
    raise ParameterError(
        f"gpm found no vectors for n={n} k={k} t={t} in {field} within {_ATTEMPTS} attempts; "
        "lower n, or choose a larger field"
    )


def _tabled(k: int, t: int, field: Field) -> list[str]:
    return _TABLES.get((k, t), "").split() if field is GF256 else []


def _element(field: Field, draws: random.Random) -> int:
    # Of all Python's and numpy's generators, only random() promises one sequence for ever.
    return int(draws.random() * field.order)


def _distinct(count: int, field: Field, draws: random.Random) -> list[int]:
    drawn: dict[int, None] = {}
    while len(drawn) < count:
        drawn[_element(field, draws)] = None
    return list(drawn)


def _any_t_independent(n: int, t: int, field: Field, draws: random.Random) -> Matrix | None:
    """Take vectors from a random pool, each time dropping those in the span of t-1 taken ones."""
    pool = field.array([_element(field, draws) for _ in range(_POOL * t)]).reshape(_POOL, t)
    pool = pool[pool.all(axis=1)]
    taken = list(field.identity(t))
    while len(pool):
        newest, pool = pool[0], pool[1:]
        if len(taken) == n - 1:
            return np.stack([*taken, newest])
        sets = itertools.combinations(taken, t - 2)
        normals = np.stack([_normal(np.stack([*older, newest]), field) for older in sets], axis=1)
        pool = pool[field.matmul(pool, normals).all(axis=1)]
        taken.append(newest)
    return None


def _normal(rows: Matrix, field: Field) -> Matrix:
    """A vector whose product with each of these t-1 independent rows is zero."""
    reduced, _ = field.row_reduce(np.hstack([rows.T, field.identity(len(rows) + 1)]), len(rows))
    return field.array(reduced[-1, len(rows) :])


def _any_d_independent(blocks: list[Matrix], shape: Shape, field: Field) -> bool:
    """Write the later blocks in the basis of the first d. Swapping some of these for as many
    later ones gives a basis exactly when that square of the coefficients is invertible."""
    d, beta, spare = shape.d, shape.beta, shape.n - shape.d
    reduced, pivots = field.row_reduce(np.vstack(blocks).T, d * beta)
    if len(pivots) < d * beta:
        return False
    coefficients = reduced[:, d * beta :].reshape(d, beta, spare, beta)
    return all(
        linalg.rank(coefficients[list(old)][:, :, list(new)].reshape(size * beta, -1), field)
        == size * beta
        for size in range(1, spare + 1)
        for old in itertools.combinations(range(d), size)
        for new in itertools.combinations(range(spare), size)
    )
