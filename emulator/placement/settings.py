"""The keys of `[placement]`, and the kinds of failure domain."""

from typing import Literal

from msgspec import Struct

from meshmend.emulator.results.result import Survives
from meshmend.emulator.topology.settings import Name

Level = Literal["disk", "host", "rack", "site"]

LEVELS: tuple[Level, ...] = ("disk", "host", "rack", "site")
SPREAD_LEVELS: dict[str, Level] = {"hosts": "host", "racks": "rack", "sites": "site"}


class PlacementTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    vertices: tuple[Name, ...] | None = None
    among: tuple[Name, ...] | None = None
    spread: Literal["random", "hosts", "racks", "sites"] = "random"
    local: Literal["rack", "site"] | None = None
    survive: Level | None = None


def at_least(kind: Survives | None, level: Level) -> bool:
    """Whether `kind` is this level or a larger one."""
    return kind in LEVELS[LEVELS.index(level) :]
