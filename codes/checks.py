"""Whether a code keeps its two promises: any k nodes decode, and any d helpers repair.

Every case is tried if that fits a budget of work, and otherwise a seeded sample. The budget counts
estimated work, not time, so a code gets the same verdict on every machine.
"""

import itertools
import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import comb

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import GF256, Matrix
from meshmend.codes.linear_code import LinearCode
from meshmend.errors import ParameterError

# Work is in multiplications by the vector kernel. A call into numpy costs as much as many of them.
_BUDGET = 40_000_000_000
_CALL = 300_000
_COPY = 30
_GALOIS_CALL = 4_000_000
_GALOIS_MULTIPLICATION = 60

Nodes = tuple[int, ...]


@dataclass(frozen=True)
class Failure:
    nodes: Nodes
    failed: int | None
    reason: str


@dataclass(frozen=True)
class Check:
    """`checked` of all `cases` were tried. Checking stops at the first failure."""

    checked: int
    cases: int
    failure: Failure | None

    @property
    def passed(self) -> bool:
        return self.failure is None

    @property
    def exhaustive(self) -> bool:
        return self.checked == self.cases


def check_retrieval(code: LinearCode) -> Check:
    """Do sets of k nodes have rank M? A stack is checked part by part."""
    return _by_part(code, _retrieval)


def check_repair(code: LinearCode) -> Check:
    """Do the combining matrices rebuild a node, from helpers that include the compulsory ones?"""
    return _by_part(code, _repair)


def require_sound(code: LinearCode) -> None:
    for check in (check_retrieval, check_repair):
        if failure := check(code).failure:
            source = code.parameters.get("file", "these matrices")
            raise ParameterError(
                f"{source}: not a code with k={code.k}, d={code.d}: {failure.reason}; "
                f"correct the matrices, or raise {'k' if failure.failed is None else 'd'}"
            )


def _by_part(code: LinearCode, check: Callable[[LinearCode, int], Check]) -> Check:
    parts = dict.fromkeys(part.code for part in code.parts)
    checks = [check(part, _BUDGET // len(parts)) for part in parts]
    failure = next((each.failure for each in checks if each.failure), None)
    return Check(sum(each.checked for each in checks), sum(each.cases for each in checks), failure)


def _retrieval(code: LinearCode, budget: int) -> Check:
    cases = comb(code.n, code.k)
    plain = np.count_nonzero(code.generators, axis=2) == 1
    mixed = min(code.k * code.l, int(np.count_nonzero(~plain)))
    pivots = min(mixed, code.M)
    allowed = _affordable(code, budget, pivots + 6, mixed * (pivots**2 + _COPY * code.M))
    sets = _subsets(range(code.n), code.k, allowed, random.Random(0))
    return _first_failure((_try_decoding(code, nodes, plain) for nodes in sets), cases)


def _repair(code: LinearCode, budget: int) -> Check:
    sent = code.d * code.beta
    calls = 4 * code.d + min(sent, code.M) + 8
    allowed = _affordable(code, budget, calls, sent * (sent + 3 * code.l) * code.M)
    compulsory = [code.compulsory_helpers(failed) for failed in range(code.n)]
    cases = sum(comb(code.n - 1 - len(fixed), code.d - len(fixed)) for fixed in compulsory)
    draws = random.Random(0)
    targets = sorted(draws.sample(range(code.n), min(code.n, allowed)))
    each = cases if cases <= allowed else allowed // len(targets)

    def outcomes() -> Iterator[Failure | None]:
        for failed in targets:
            fixed = compulsory[failed]
            free = [node for node in range(code.n) if node != failed and node not in fixed]
            for chosen in _subsets(free, code.d - len(fixed), each, draws):
                yield _try_repairing(code, failed, tuple(sorted((*fixed, *chosen))))

    return _first_failure(outcomes(), cases)


def _affordable(code: LinearCode, budget: int, calls: int, multiplications: int) -> int:
    if code.field is GF256:
        work = calls * _CALL + multiplications
    else:
        work = calls * _GALOIS_CALL + multiplications * _GALOIS_MULTIPLICATION
    return max(1, budget // work)


def _subsets(nodes: Iterable[int], size: int, most: int, draws: random.Random) -> Iterable[Nodes]:
    """All subsets of this size, or `most` different random ones if there are more."""
    nodes = list(nodes)
    if comb(len(nodes), size) <= most:
        return itertools.combinations(nodes, size)
    sample: set[Nodes] = set()
    while len(sample) < most:
        sample.add(tuple(sorted(draws.sample(nodes, size))))
    return sorted(sample)


def _first_failure(outcomes: Iterable[Failure | None], cases: int) -> Check:
    checked = 0
    for checked, failure in enumerate(outcomes, start=1):
        if failure:
            return Check(checked, cases, failure)
    return Check(checked, cases, None)


def _try_decoding(code: LinearCode, nodes: Nodes, plain: Matrix) -> Failure | None:
    """A `plain` row holds a single message symbol, so only the others need eliminating."""
    rows, is_plain = code.generators[list(nodes)], plain[list(nodes)]
    known = rows[is_plain].any(axis=0)
    rank = int(known.sum()) + linalg.rank(rows[~is_plain][:, ~known], code.field)
    if rank == code.M:
        return None
    return Failure(nodes, None, f"nodes {list(nodes)} cannot decode (rank {rank}, not M={code.M})")


def _try_repairing(code: LinearCode, failed: int, helpers: Nodes) -> Failure | None:
    failure = Failure(helpers, failed, f"helpers {list(helpers)} cannot repair node {failed}")
    try:
        combining = np.hstack(code.combining_matrices(failed, helpers))
    except (ParameterError, np.linalg.LinAlgError):
        return failure
    field = code.field
    sent = [field.matmul(code.helper_matrix(h, failed), code.generators[h]) for h in helpers]
    rebuilt = field.matmul(combining, np.vstack(sent))
    return None if np.array_equal(rebuilt, code.generators[failed]) else failure
