"""Which lost nodes of a stripe are rebuilt together, and at which of their replacements.

One replacement rebuilds all of its group, and the others copy their rows from it. Every choice is
judged by the plans that the roots themselves would make.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import inf

Group = tuple[int, ...]  # coordinates; the first one's replacement rebuilds them all

_MOST_GATHERING_POINTS = 6


def choose_groups(
    lost: Sequence[int],
    rebuilding: Callable[[Group], float],
    copying: Callable[[int, int], float],
) -> list[Group]:
    """Groups that together cost less than repairs apart, or else each node alone.

    `rebuilding` is the cost of a group's repair, and `copying` that of bringing the rows of the
    second coordinate from the first one's replacement. Either is infinite where it cannot be done.
    """
    rebuilding, copying = cache(rebuilding), cache(copying)

    def gathered(members: Sequence[int]) -> tuple[float, Group]:
        def onward(first: int) -> float:
            return sum(copying(first, node) for node in members if node != first)

        points = sorted(members, key=onward)[:_MOST_GATHERING_POINTS]
        groups = [(first, *(node for node in members if node != first)) for first in points]
        return min((rebuilding(group) + onward(group[0]), group) for group in groups)

    alone = {node: rebuilding((node,)) for node in lost}
    left = [node for node in lost if alone[node] < inf]
    groups: list[Group] = []
    while len(left) > 1:
        cost, group = gathered(left)
        for node in sorted(left, key=alone.__getitem__):
            # A node that costs far more alone than its share of the group is not worth a try.
            if len(group) > 2 and alone[node] <= 2 * cost / len(group):
                without, smaller = gathered(sorted(set(group) - {node}))
                if without + alone[node] < cost or cost == inf:
                    cost, group = without, smaller
        if cost < sum(map(alone.__getitem__, group)):
            groups.append(group)
        left = [node for node in left if node not in group]
    joined = {node for group in groups for node in group}
    return groups + [(node,) for node in lost if node not in joined]
