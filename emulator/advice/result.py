"""Advice, as typed objects and as JSON. docs/advise.md defines each field."""

from typing import Any

from msgspec import Struct

from meshmend.emulator.advice.problem import Measure
from meshmend.emulator.results.result import TopologySummary

ADVICE_FORMAT = 1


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
