"""Advice as typed objects and JSON, and the order of its choices. docs/advise.md has the fields."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from meshmend.codes import LinearCode
from meshmend.emulator.advice.problem import Measure, overhead
from meshmend.emulator.results.result import TopologySummary

ADVICE_FORMAT = 1

Item = TypeVar("Item")

# Padding the data to whole codewords makes equal codes differ by less than this.
TIE = 0.001


class Figure(Struct, frozen=True):
    """One field of an operation, over the n single failures."""

    mean: float
    worst: float
    worst_node: str


class Choice(Struct, frozen=True, kw_only=True):
    label: str
    code: dict[str, Any]
    d: int
    l: int
    beta: int
    M: int
    overhead: float
    within_limit: bool
    yours: bool
    placement: tuple[str, ...]
    verified: bool | None
    payload_bytes: Figure
    wire_bytes: Figure
    seconds: Figure
    cost: Figure | None
    ratio_to_rs: float | None = None

    def figure(self, measure: Measure) -> Figure:
        found: Figure = getattr(self, measure)
        return found


class Advice(Struct, frozen=True, kw_only=True):
    format: int = ADVICE_FORMAT
    goal: str
    measure: Measure
    n: int
    k: int
    max_overhead: float
    data_bytes: int
    strategy: str
    tree: str
    seed: int
    topology: TopologySummary
    placement_kept: bool
    codes_tried: int
    stacks_tried: int
    rs_wins: bool
    ranking: tuple[Choice, ...]  # the winner first
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]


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
