"""Hitchhiker-XOR+ (Rashmi and others): two Reed-Solomon words a and b, and a cheaper data repair.

The parities are f_0, f_1, ..., with f_1 a plain sum. The data nodes form n-k-1 sets and a rest.
Parity j+1 adds the sum of set j's a to its second half. Parity 1 then subtracts its second half
from its first, which leaves the a of the other sets and of the rest there.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import ListedRepairs, Sizes, require, require_points
from meshmend.codes.ways import Way

_A, _B = 0, 1


def sizes(n: int, k: int, field: Field) -> Sizes:
    require(n - k >= 2, "n-k >= 2")
    require_points(n, "n", field)
    _, rest = _partition(n, k)
    return Sizes(d=n - 1 if rest else k + 1, l=2, beta=2, M=2 * k)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [()]


def _partition(n: int, k: int) -> tuple[list[range], range]:
    """The sets and the rest with the least mean download, and of those the smallest rest."""
    count = n - k - 1

    def set_sizes(rest: int) -> list[int]:
        size, larger = divmod(k - rest, count)
        return [size + 1] * larger + [size] * (count - larger)

    def halves(rest: int) -> int:
        return sum(size * (k + size) for size in set_sizes(rest)) + rest * (n + rest - 2)

    ends = [0, *itertools.accumulate(set_sizes(min(range(k), key=halves)))]
    return [range(*pair) for pair in itertools.pairwise(ends)], range(ends[-1], k)


class Code(ListedRepairs):
    any_k_decode = True

    def generators(self) -> Matrix:
        field, n, k = self.field, self.shape.n, self.shape.k
        differences = field.subtract(np.arange(k, n)[:, None], np.arange(k))
        cauchy = field.multiply(field.reciprocal(differences), differences[1])
        stored = field.zeros(n, 2, k, 2)
        stored[:, _A, :, _A] = stored[:, _B, :, _B] = np.vstack([field.identity(k), cauchy])
        for parity, members in enumerate(_partition(n, k)[0], start=k + 1):
            stored[parity, _B, members.start : members.stop, _A] = 1
        stored[k + 1, _A] = field.subtract(stored[k + 1, _A], stored[k + 1, _B])
        return stored.reshape(n, 2, 2 * k)

    def ways(self, failed: int) -> list[Way]:
        n, k = self.shape.n, self.shape.k
        if failed >= k:
            return []
        sets, mates = _partition(n, k)
        halves = {node: [_B] for node in range(k + 1)}
        if failed in mates:
            halves |= {k + 1: [_A]} | {parity: [_B] for parity in range(k + 2, n)}
        else:
            place, mates = next(each for each in enumerate(sets) if failed in each[1])
            halves[k + 1 + place] = [_B]
        halves |= {mate: [_A, _B] for mate in mates}
        identity = self.field.identity(2)
        return [{node: identity[rows] for node, rows in halves.items() if node != failed}]
