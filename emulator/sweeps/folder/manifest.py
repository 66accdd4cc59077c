"""What a sweep's folder says about its grid: the resolved scenario and the manifest."""

import hashlib
import json
import re
from dataclasses import replace
from typing import Any

import msgspec

from meshmend.emulator.scenario.prepare import DEFAULT_SIZE
from meshmend.emulator.scenario.resolved import to_toml, without_blanks
from meshmend.emulator.scenario.schema import Scenario
from meshmend.emulator.sweeps.folder.columns import table_columns
from meshmend.emulator.sweeps.folder.reading import Manifest
from meshmend.emulator.sweeps.folder.row_log import PYTHON_TYPES, ColumnType
from meshmend.emulator.sweeps.folder.versions import installed_versions
from meshmend.emulator.sweeps.grid.axes import AXES_KEY, label
from meshmend.emulator.sweeps.grid.cells import Grid
from meshmend.emulator.sweeps.grid.inputs import map_files


def with_defaults(grid: Grid) -> Grid:
    """The same grid with its defaults spelled out. An event's depend on its kind, and stay out."""
    spelled = without_blanks(msgspec.to_builtins(msgspec.convert(grid.first, Scenario)))
    if "file" not in spelled["data"]:
        spelled["data"].setdefault("size", DEFAULT_SIZE)
    for name, value in grid.first.items():
        spelled[name] = spelled[name] | value if isinstance(value, dict) else value
    return replace(grid, first=spelled)


def fingerprint(grid: Grid) -> str:
    """The same wherever the files lie, and however the scenario is laid out."""
    meaning = [grid.table((0,) * len(grid.axes)), list(grid.axes.items()), grid.repeats]
    return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()


def manifest_of(grid: Grid) -> Manifest:
    types = {key: _column_type(values) for key, values in grid.written.items()}
    return Manifest(
        versions=installed_versions(),
        scenario=fingerprint(grid),
        inputs={label(path): digest for path, digest in grid.inputs.digests().items()},
        axes={
            key: [label(x) if types[key] == "string" else PYTHON_TYPES[types[key]](x) for x in own]
            for key, own in grid.written.items()
        },
        repeats=grid.repeats,
        rows=grid.rows,
        columns=table_columns(types),
    )


def _column_type(values: list[Any]) -> ColumnType:
    types = set(map(type, values))
    if types == {bool}:
        return "bool"
    if not types <= {int, float} or not all(abs(value) < 2**63 for value in values):
        return "string"
    return "int64" if types == {int} else "float64"


def resolved_text(grid: Grid) -> str:
    """A scenario that gives the same sweep from any working folder."""
    path_of = grid.inputs.lasting_path
    lines = [
        "# A key that is an axis holds its first value here; the axes are at the end.\n",
        to_toml(map_files(grid.first, "", path_of)),
        f"[sweep]\nrepeats = {grid.repeats}\n\n[{AXES_KEY}]",
    ]
    # tomli_w would move lists of tables to the end, and the order of the axes numbers the rows.
    for key, values in grid.axes.items():
        items = "".join(f"    {_inline(map_files(value, key, path_of))},\n" for value in values)
        lines.append(f"{_inline(key)} = [\n{items}]")
    return "\n".join(lines) + "\n"


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return to_toml({"value": value}).removeprefix("value = ").removesuffix("\n")


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else _inline(name)
