"""Advice as typed objects and JSON. docs/advise.md has the fields.

Fields that came after the first release have defaults, so that its files still open.
"""

from typing import Any, Literal

from msgspec import Struct

from meshmend.emulator.durability.result import Durability, Method
from meshmend.emulator.results.result import Document, Survives, TopologySummary

ADVICE_FORMAT = 1

Measure = Literal["payload_bytes", "cost", "seconds"]


class Figure(Struct, frozen=True):
    """One field of an operation, over the failures that were tried."""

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
    n: int | None = None
    k: int | None = None
    survives: Survives | None = None
    nines: float | None = None
    payload_per_byte: float | None = None
    cost_per_tb: float | None = None
    restored_bytes: float | None = None
    method: Method = "measured"
    unbeaten: bool | None = None
    excluded: str | None = None  # why it may not win
    placement_rules: dict[str, Any] = {}
    durability: Durability | None = None

    def figure(self, measure: Measure) -> Figure:
        found: Figure = getattr(self, measure)
        return found


class Advice(Document, frozen=True, kw_only=True):
    format: int = ADVICE_FORMAT
    kind: Literal["advice"] = "advice"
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
    menu: bool = False
    min_nines: float | None = None
    stripes: int = 1
    failure: Literal["node", "host", "disk"] = "node"
    survive: Survives | None = None
    not_survived: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
