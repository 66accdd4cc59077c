"""`[sweep.axes]` as users write it: keys nested or quoted, globs, and `--set` on an axis."""

import fnmatch
import glob
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from meshmend.emulator.scenario.schema import Scenario
from meshmend.emulator.scenario.source import user_path
from meshmend.emulator.sweeps.grid.inputs import names_a_file
from meshmend.emulator.topology.load import Topology, collection_names
from meshmend.errors import InputError
from meshmend.nodes.network import name_order

Axes = dict[str, list[Any]]

AXES_KEY = "sweep.axes"
_WILDCARD = re.compile(r"[*?[]")
_DOMAIN_KEY = re.compile(r"event\.\d+\.(node|rack|site)")
_BARE_WORD = re.compile(r"[\w./:+-]+")


def key_path(key: str) -> list[str]:
    """The same for `event[0].node` and `event.0.node`."""
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


def is_inside(key: str, outer: str) -> bool:
    path, start = key_path(key), key_path(outer)
    return len(path) > len(start) and path[: len(start)] == start


def read_axes(table: Mapping[str, Any]) -> Axes:
    axes: Axes = {}
    for key, values in _leaves(table, ""):
        if _same_axis(key, axes):
            raise InputError(f"{AXES_KEY}: {key} is given twice; join the two lists")
        if key_path(key)[0] in ("sweep", "format"):
            raise InputError(f"{AXES_KEY}: {key} is the same for a whole sweep; take it out")
        if not isinstance(values, list):
            raise InputError(
                f"{AXES_KEY}: {key} needs a list of values; put [ ] round it, even if it is one"
            )
        if not values or any(value is None for value in values):
            raise InputError(f"{AXES_KEY}: {key} lacks a value; give it one, or take it out")
        axes[key] = values
    return axes


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _same_axis(key: str, axes: Axes) -> str | None:
    return next((axis for axis in axes if key_path(axis) == key_path(key)), None)


def override_axes(axes: Axes, overrides: Mapping[str, Any]) -> tuple[Axes, dict[str, Any]]:
    """Apply the overrides that name an axis, which would else undo them. Returns the rest too."""
    changed, rest = dict(axes), {}
    for written, value in overrides.items():
        key = re.sub("[\"']", "", written)
        if key == AXES_KEY and isinstance(value, dict):
            changed = read_axes(value)
        elif is_inside(key, AXES_KEY):
            for name, values in read_axes({key.removeprefix(f"{AXES_KEY}."): value}).items():
                changed[_same_axis(name, changed) or name] = values
        elif axis := _same_axis(key, changed):
            several = isinstance(value, list) and not isinstance(changed[axis][0], list)
            changed |= read_axes({axis: value if several else [value]})
        elif outer := next((axis for axis in changed if is_inside(key, axis)), None):
            raise InputError(
                f"{key}: the axis {outer} sets all of its keys; to change this one in each of "
                f"its values, set {AXES_KEY}.{key} to a list"
            )
        elif key_path(key)[0] == "sweep" and key != "sweep.repeats":
            raise InputError(f"{key}: unknown key; set sweep.repeats, or {AXES_KEY}.KEY")
        else:
            rest[written] = value
    return changed, rest


def expand(key: str, values: list[Any], base: Path) -> list[Any]:
    """The values with each glob's matches in its place, and none of them twice."""
    matches = [match for value in values for match in _matches(key, value, base)]
    numbers = all(type(match) in (int, float) for match in matches)
    return list({match if numbers else label(match): match for match in matches}.values())


def is_glob(value: object) -> bool:
    return isinstance(value, str) and bool(_WILDCARD.search(value))


def _matches(key: str, value: Any, base: Path) -> list[Any]:
    if isinstance(value, dict):
        name = "source" if key == "topology" else "file"
        if name not in value:
            return [value]
        return [value | {name: match} for match in _matches(f"{key}.{name}", value[name], base)]
    if not is_glob(value):
        return [value]
    if names_a_file(key, value):
        found = _files(value, base)
        hint = "a relative path starts at the scenario's folder"
    elif key == "topology.source":
        pattern = value.strip().casefold()
        found = [x for x in collection_names() if fnmatch.fnmatchcase(x.casefold(), pattern)]
        hint = 'globs work on files and on collections, like "zoo:Geant*" or "sndlib:*"'
    else:
        return [value]
    if not found:
        raise InputError(f"{AXES_KEY}: {key}: nothing matches {value!r}; {hint}")
    return found


def _files(pattern: str, base: Path) -> list[str]:
    if os.path.isfile(user_path(base, pattern)):  # noqa: PTH113 (Path raises on a long name)
        return [pattern]
    # Unlike Path.glob, this takes absolute patterns, and passes over hidden files as a shell does.
    found = glob.glob(str(user_path(Path(), pattern)), root_dir=base, recursive=True)  # noqa: PTH207
    files = [name for name in found if (base / name).is_file()]
    return [
        name if names_a_file("topology.source", name) else f"./{name}"
        for name in sorted(files, key=name_order)
    ]


def globbed_kind(key: str, values: list[Any]) -> str | None:
    """`node`, `rack` or `site`, if the axis is that key of an event and has a glob."""
    found = _DOMAIN_KEY.fullmatch(".".join(key_path(key)))
    return found[1] if found and any(map(is_glob, values)) else None


def expand_domains(
    key: str, kind: str, values: list[Any], scenario: Scenario, topology: Topology
) -> list[Any]:
    """The values with the topology's matching hosts, racks or sites in place of each glob."""
    vertices = topology.network.vertices
    hosts = [name for name, vertex in vertices.items() if not vertex.switch]
    event = scenario.event[int(key_path(key)[1])]
    listed = scenario.placement.vertices or scenario.placement.among
    if listed and event.__struct_config__.tag in ("fail", "erase"):
        # The other hosts have nothing to lose.
        hosts = topology.network.sorted(set(map(topology.vertex, listed)))
    names = hosts if kind == "node" else [getattr(vertices[host], kind) for host in hosts]
    found = []
    for value in values:
        if not is_glob(value) or value in names:
            found.append(value)
        elif own := [name for name in names if name and fnmatch.fnmatchcase(name, value)]:
            found += own
        else:
            what = "host" if kind == "node" else kind
            raise InputError(f"{AXES_KEY}: {key}: no {what} matches {value!r}; list their names")
    return list({str(value): value for value in found}.values())


def label(value: Any) -> str:
    """A value as compact text: `pm-msr n=12 k=5 d=8` for a code's table."""
    text = value if isinstance(value, str) else _spelled(value, outermost=True)
    return text.encode(errors="backslashreplace").decode()


def _spelled(value: Any, *, outermost: bool = False) -> str:
    if isinstance(value, dict):
        words = [_spelled(value["family"])] if "family" in value else []
        words += [f"{key}={_spelled(item)}" for key, item in value.items() if key != "family"]
        return " ".join(words) if outermost and words else f"{{{' '.join(words)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    if isinstance(value, str) and _BARE_WORD.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)
