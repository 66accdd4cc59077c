"""Subsets as sorted tuples: the bases of exterior powers, which three families are built on."""

import bisect
from collections.abc import Hashable, Iterable
from math import comb
from typing import TypeVar

from meshmend.codes.construction import MAX_L, Sizes

Subset = tuple[int, ...]
Item = TypeVar("Item", bound=Hashable)


def numbered(items: Iterable[Item]) -> dict[Item, int]:
    return {item: number for number, item in enumerate(items)}


def below(element: int, subset: Subset) -> int:
    """How many of the subset are smaller than the element."""
    return bisect.bisect_left(subset, element)


def joined(subset: Subset, *elements: int) -> Subset:
    return tuple(sorted((*subset, *elements)))


def without(subset: Subset, element: int) -> Subset:
    place = subset.index(element)
    return subset[:place] + subset[place + 1 :]


def sign(exponent: int) -> int:
    return -1 if exponent % 2 else 1


def sizes_at_mode(k: int, d: int, mode: int) -> Sizes:
    """What cascade codes of this mode, Moulin codes with s = mode+1 and determinant codes share."""
    # With d = k only the last term of each sum is not zero.
    orders = range(0 if d > k else mode, mode + 1)
    l = sum((d - k) ** (mode - m) * comb(k, m) for m in orders)
    beta = sum((d - k) ** (mode - m) * comb(k - 1, m - 1) for m in orders if m > 0)
    return Sizes(d=d, l=l, beta=beta, M=k * l - comb(k, mode + 1))


def degrees_and_modes(n: int, k: int) -> list[tuple[int, int]]:
    """Every (d, mode) that may be within the limit on l, which is at least (d-k+1)^mode."""
    pairs = []
    for d in range(k, n):
        for mode in range(1, k + 1):
            if (d - k + 1) ** mode > MAX_L:
                break
            pairs.append((d, mode))
    return pairs
