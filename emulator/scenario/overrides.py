"""`--set KEY=VALUE`, and the same from Python and from a sweep's axes."""

import re
from collections.abc import Mapping
from typing import Any

from meshmend.emulator.scenario.convert import TOO_DEEP, is_too_deep, parse_toml
from meshmend.emulator.topology.limits import MAX_NESTING
from meshmend.errors import InputError

# Setting one of these takes the place of its alternatives, which may not stand beside it.
_ALTERNATIVES = {
    "file": ("size", "per_disk"),
    "size": ("file", "per_disk"),
    "per_disk": ("size", "file"),
    "node": ("coordinate", "rack", "site"),
    "coordinate": ("node", "rack", "site", "disk"),
    "rack": ("node", "coordinate", "site", "disk"),
    "site": ("node", "coordinate", "rack", "disk"),
    "rows": ("fraction",),
    "fraction": ("rows",),
}


def parse_assignment(text: str) -> tuple[str, Any]:
    """A dotted key and a TOML value; what is not TOML is a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text}: write KEY=VALUE, like repair.strategy=ip")
    try:
        parsed = parse_toml(f"value = {value}")
    except InputError:
        raise InputError(f"--set {key:.60}: the value {TOO_DEEP}; flatten it") from None
    except ValueError:
        if value.startswith(("[", "{")):
            example = """'repair.strategy=["af", "ip"]'"""
            raise InputError(f"--set {text}: not TOML; quote the strings, like {example}") from None
        return key, value
    return key, parsed["value"] if len(parsed) == 1 else value


def check_overrides(overrides: object) -> None:
    if not isinstance(overrides, Mapping) or not all(isinstance(key, str) for key in overrides):
        raise InputError('overrides must map keys to values, like {"repair.strategy": "ip"}')


def with_overrides(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the table with each dotted key set. `event.0.node` reaches into a list."""
    changed = dict(table)
    for key, value in overrides.items():
        path = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        if len(path) > MAX_NESTING or is_too_deep(value, level=len(path)):
            raise InputError(f"{key:.60} {TOO_DEEP}; flatten it")
        changed = _with(changed, path, value, key)
    return changed


def _with(container: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(container, list | tuple):
        if not re.fullmatch(r"\d{1,18}", name) or int(name) > len(container):
            raise InputError(
                f"{key}: give a position in the list from 0 to {len(container)}, not {name!r}"
            )
        items: list[Any] = [*container, {}][: max(len(container), int(name) + 1)]
        items[int(name)] = _with(items[int(name)], rest, value, key)
        return items
    if not isinstance(container, Mapping):
        raise InputError(f"{key}: {container!r} is not a table, so it has no key {name!r}")
    absent: object = [] if rest and rest[0].isdecimal() else {}
    in_vertex = "name" in container  # where a rack, a site and a disk go together
    alternatives = () if rest or in_vertex else _ALTERNATIVES.get(name, ())
    kept = {other: held for other, held in container.items() if other not in alternatives}
    return kept | {name: _with(container.get(name, absent), rest, value, key)}
