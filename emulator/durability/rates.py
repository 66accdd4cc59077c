"""The `[durability]` table, checked: how often domains fail, and any given rebuild times."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from meshmend.emulator.common.units import parse_time
from meshmend.emulator.placement.settings import LEVELS, Level
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.schema import DurabilityTable
from meshmend.errors import InputError
from meshmend.nodes.network import NS_PER_SECOND, Network

SECONDS_A_YEAR = 365 * 24 * 3600

_LIKE_A_PERCENTAGE = 0.25  # no hardware in service fails so often


@dataclass(frozen=True)
class Rates:
    afr: dict[Level, float]  # of the kinds that fail, the smallest first
    given_seconds: dict[Level, float]
    shared: bool

    @property
    def warnings(self) -> Iterator[str]:
        for kind, rate in self.afr.items():
            if rate >= _LIKE_A_PERCENTAGE:
                yield (
                    f"durability.{kind}_afr = {rate:g} looks like a percentage, but is read as "
                    f"{rate:g} failures a year of each {kind}; for {rate:g}%, write {rate / 100:g}"
                )
        for kind in self.given_seconds:
            if kind not in self.afr:
                yield (
                    f"durability.{kind}_rebuild has no effect, since no {kind} fails; "
                    f"set durability.{kind}_afr"
                )


def read_rates(table: DurabilityTable | None, network: Network) -> Rates:
    table = table or DurabilityTable()
    afr: dict[Level, float] = {}
    given: dict[Level, float] = {}
    for kind in LEVELS:
        with about(f"durability.{kind}_afr"):
            if rate := _rate(getattr(table, f"{kind}_afr")):
                _require_domains(kind, network)
                afr[kind] = rate
        with about(f"durability.{kind}_rebuild"):
            if (written := getattr(table, f"{kind}_rebuild")) is not None:
                given[kind] = parse_time(written) / NS_PER_SECOND
                if not given[kind]:
                    raise InputError('must be above 0, like "1 day"; leave it out to measure it')
    if not afr:
        raise InputError("durability: every rate is 0, so nothing fails; try disk_afr = 0.02")
    return Rates(afr, given, table.concurrent == "shared")


def _rate(written: float | str) -> float:
    if isinstance(written, str):
        fault = "is a percentage" if "%" in written else "is text"
        raise InputError(
            f"{written!r} {fault}; write the failures a year as a number, like 0.02 for 2%"
        )
    if not 0 <= written < math.inf:
        fault = "cannot be below 0" if written < 0 else "must be a finite number"
        raise InputError(f"a rate {fault}, got {written:g}; write failures a year, like 0.02")
    return written


def _require_domains(kind: Level, network: Network) -> None:
    if kind in ("rack", "site") and not any(getattr(v, kind) for v in network.vertices.values()):
        raise InputError(
            f"the topology has no {kind}s; give its hosts a {kind} in topology.vertices, "
            "or leave the key out"
        )
