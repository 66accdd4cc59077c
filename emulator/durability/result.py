"""Durability as typed objects and JSON. docs/advise.md has the fields."""

from typing import Literal

from msgspec import Struct

from meshmend.emulator.placement.settings import Level
from meshmend.emulator.results.result import CodeSummary, Document, Survives

DURABILITY_FORMAT = 1

Method = Literal["given", "measured", "estimated"]


class Cause(Struct, frozen=True, kw_only=True):
    label: str  # like "one rack and three disks"
    failures: dict[Level, int]
    losses_per_year: float
    share: float


class Durability(Document, frozen=True, kw_only=True):
    format: int = DURABILITY_FORMAT
    kind: Literal["durability"] = "durability"
    label: str
    code: CodeSummary
    overhead: float
    data_bytes: int
    stripes: int
    seed: int
    survives: Survives
    losses_per_year: float
    stripe_losses_per_year: float
    annual_loss_probability: float
    nines: float
    relative_error: float  # one standard error of the correction for shared disks
    upper_bound: bool  # that correction was left out
    concurrent: str
    # These four have the kinds of domain that fail.
    domains: dict[Level, int]
    afr: dict[Level, float]
    rebuild_seconds: dict[Level, float | None]  # None if the loss of any one loses data
    rebuild_method: dict[Level, Method | None]
    causes: tuple[Cause, ...]  # the leading one first
    assumptions: tuple[str, ...]
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]
