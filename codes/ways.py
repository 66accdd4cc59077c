"""Choosing among the ways to repair a node."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

from meshmend.codes.algebra.field import Matrix

Way: TypeAlias = dict[int, Matrix]
"""For each helper, the matrix (rows x l) that it applies to what it stores."""


def download(way: Mapping[int, Matrix]) -> int:
    return sum(len(matrix) for matrix in way.values())


def within(ways: Iterable[Way], available: Iterable[int]) -> list[Way]:
    nodes = set(available)
    return [way for way in ways if way.keys() <= nodes]


def cheapest(ways: Iterable[Way], available: Iterable[int]) -> Way | None:
    """A tie goes to the way listed first, so that the order of the helpers does not matter."""
    return min(within(ways, available), key=download, default=None)


def meant_by(ways: Collection[Way], helpers: Collection[int]) -> Way | None:
    """The way with exactly these helpers, or else the cheapest that some of them offer."""
    exact = [way for way in ways if len(way) == len(helpers)]
    return cheapest(exact, helpers) or cheapest(ways, helpers)
