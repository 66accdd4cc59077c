"""The order of choices, and which of them nothing beats."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

from meshmend.codes import LinearCode
from meshmend.emulator.advice.problem import overhead

Item = TypeVar("Item")

# Padding the data to whole codewords makes equal codes differ by less than this.
TIE = 0.001


class Score(NamedTuple):
    mean: float  # of the goal's measure
    worst: float
    mean_payload_bytes: float  # tells placements apart where links are free


def ranked(
    items: Iterable[Item], score: Callable[[Item], Score], code: Callable[[Item], LinearCode]
) -> list[Item]:
    """By mean, then by worst; ties go to the simpler code, and then to the earlier item."""
    left = [(score(item), _complexity(code(item)), item) for item in items]
    order = []
    while left:
        tied = list(range(len(left)))
        for figure in (0, 1):
            bar = min(left[at][0][figure] for at in tied) * (1 + TIE)
            tied = [at for at in tied if left[at][0][figure] <= bar]
        order.append(left.pop(min(tied, key=lambda at: left[at][1]))[2])
    return order


def _complexity(code: LinearCode) -> tuple[bool, int, int, Fraction, int]:
    return code.family != "rs", code.l, len(code.parts), overhead(code), code.d


def unbeaten(rows: Sequence[Sequence[float]]) -> list[bool]:
    """Whether no other row is as good on every count, and better on one. Less is better."""

    def as_good(one: Sequence[float], other: Sequence[float]) -> bool:
        return all(a <= b * (1 + TIE) for a, b in zip(one, other, strict=True))

    return [not any(as_good(x, row) and not as_good(row, x) for x in rows) for row in rows]
