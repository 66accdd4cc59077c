"""Writes a sweep's folder: its manifest and scenario at the start, Parquet and CSV at the end."""

import hashlib
import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from meshmend.emulator.common.terminal import indented_json
from meshmend.emulator.files.output import locked, whole_file, write_file
from meshmend.emulator.folders import own_files
from meshmend.emulator.scenario.input_files import check_not_an_input, same_file
from meshmend.emulator.scenario.planner import planner_comment
from meshmend.emulator.scenario.prepare import DEFAULT_SIZE
from meshmend.emulator.scenario.resolved import to_toml, without_blanks
from meshmend.emulator.scenario.schema import RecoveryTable, Scenario, TransportTable
from meshmend.emulator.sweeps.folder import reading
from meshmend.emulator.sweeps.folder.reading import (
    Manifest,
    installed_versions,
    warn_of_differences,
)
from meshmend.emulator.sweeps.folder.rows import AFTER_THE_AXES, PYTHON_TYPES, ColumnType
from meshmend.emulator.sweeps.grid.axes import AXES_KEY, label
from meshmend.emulator.sweeps.grid.cells import Grid
from meshmend.emulator.sweeps.grid.inputs import map_files, map_leaves
from meshmend.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

_RESULTS = (reading.PARQUET_FILE, reading.CSV_FILE, reading.LOG_FILE)
_OF_A_RUN = (
    own_files.SCENARIO_FILE,
    own_files.RESULT_FILE,
    own_files.TRACE_FILE,
    own_files.REPORT_FILE,
)
_START_AFRESH = "choose another folder, or add --force to discard its rows"
_STARTS_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def with_defaults(grid: Grid) -> Grid:
    """The same grid with its defaults spelled out. An event's depend on its kind, and stay out."""
    spelled = without_blanks(msgspec.to_builtins(msgspec.convert(grid.first, Scenario)))
    if spelled["data"].keys().isdisjoint(("file", "per_disk")):
        spelled["data"].setdefault("size", DEFAULT_SIZE)
    for name, value in grid.first.items():
        spelled[name] = spelled[name] | value if isinstance(value, dict) else value
    return replace(grid, first=spelled)


def manifest_of(grid: Grid) -> Manifest:
    # The same wherever the files lie, and however the scenario is laid out.
    first = _without_later_defaults(grid.table((0,) * len(grid.axes)))
    meaning = [first, list(grid.axes.items()), grid.repeats]
    meaning += [grid.planner_sha256] if grid.planner else []
    types = {key: _column_type(values) for key, values in grid.written.items()}
    return Manifest(
        versions=installed_versions(),
        scenario=hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest(),
        inputs={label(path): digest for path, digest in grid.inputs.digests().items()},
        axes={
            key: [label(x) if types[key] == "string" else PYTHON_TYPES[types[key]](x) for x in own]
            for key, own in grid.written.items()
        },
        repeats=grid.repeats,
        rows=grid.rows,
        columns={"row": "int64", **types, **AFTER_THE_AXES},
        planner=label(grid.planner.name) if grid.planner else None,
        planner_sha256=grid.planner_sha256,
    )


def _without_later_defaults(table: dict[str, Any]) -> dict[str, Any]:
    """As format 1 spelled it, so that its sweeps keep their digests and can be resumed."""
    later = ("joint", True), ("floor", False)
    repair = {
        key: value for key, value in table.get("repair", {}).items() if (key, value) not in later
    }
    if repair.get("slice") == "auto":  # an axis of whole tables need not spell it
        repair["slice"] = "64 KiB"
    usual = msgspec.to_builtins({"recovery": RecoveryTable(), "transport": TransportTable()})
    kept = {key: own for key, own in table.items() if (key, own) not in usual.items()}
    return kept | {"repair": repair}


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
        planner_comment(grid.planner)
        + "# A key that is an axis holds its first value here; the axes are at the end.\n",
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


@contextmanager
def claim(folder: Path, grid: Grid, *, overridden: bool, afresh: bool) -> Iterator[Manifest]:
    """Hold the folder for this grid, and yield its manifest."""
    with locked(folder, lambda: _check_not_foreign(folder, grid)):
        manifest = manifest_of(grid)
        if not afresh and _holds_rows(folder):
            manifest = _resumed(folder, grid, manifest)
        path, text = folder / own_files.SCENARIO_FILE, resolved_text(grid)
        scenario = {path.name: text.encode(errors="backslashreplace")}
        if not overridden and same_file(Path(grid.name), path):
            scenario = {}  # it is the very one that runs
        elif not (path.is_file() and path.read_bytes() == scenario[path.name]):
            own_files.check_own(folder, path.name)
        own_files.list_as_own(folder, scenario)
        if afresh or not _holds_rows(folder):
            own_files.remove_report(folder)
            for name in _RESULTS:
                (folder / name).unlink(missing_ok=True)
        # The manifest goes first: after a kill, it is what marks the other files as a sweep's.
        write_file(folder / own_files.SWEEP_FILE, indented_json(manifest))
        objects = {name: file.read_bytes() for name, file in grid.inputs.objects.items()}
        for name, content in (objects | scenario).items():
            write_file(folder / name, content)
        yield manifest


def _holds_rows(folder: Path) -> bool:
    files = (folder / name for name in _RESULTS)
    return any(file.exists() and file.stat().st_size for file in files)


def _check_not_foreign(folder: Path, grid: Grid) -> None:
    if reading.is_sweep_folder(folder):
        reading.read_manifest(folder)  # even --force leaves another program's sweep.json alone
        for name in _RESULTS:
            check_not_an_input(folder / name, grid.inputs.paths.values())
        return
    for name in (*_OF_A_RUN, *_RESULTS, *grid.inputs.objects):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {name}, and is no sweep's; choose another folder")


def _resumed(folder: Path, grid: Grid, wanted: Manifest) -> Manifest:
    saved = reading.read_manifest(folder)
    if saved.scenario != wanted.scenario:
        change = changed_planner(saved, wanted) or changed_file(saved, wanted)
        change = change or _changed_key(folder, grid)
        raise InputError(f"{folder} holds another sweep: {change}; undo that, {_START_AFRESH}")
    if (release := saved.versions.get("meshmend")) != wanted.versions["meshmend"]:
        raise InputError(
            f"{folder} was made by meshmend {release}, and this is "
            f"{wanted.versions['meshmend']}; install that release, {_START_AFRESH}"
        )
    warn_of_differences(saved.versions, f"{folder} was made with")
    return msgspec.structs.replace(saved, inputs=wanted.inputs)  # the files may have moved


def changed_planner(saved: Manifest, wanted: Manifest) -> str | None:
    if saved.planner_sha256 == wanted.planner_sha256:
        return None
    if saved.planner == wanted.planner:
        return f"the planner {saved.planner}, or something that it uses, has changed"
    return f"its planner was {saved.planner or 'none'}, and is now {wanted.planner or 'none'}"


def changed_file(saved: Manifest, wanted: Manifest) -> str | None:
    changed = (path for path, now in wanted.inputs.items() if saved.inputs.get(path, now) != now)
    return next((f"the file {path} has changed" for path in changed), None)


def _changed_key(folder: Path, grid: Grid) -> str:
    with suppress(OSError, ValueError):
        before = _by_key((folder / own_files.SCENARIO_FILE).read_text("utf-8"))
        now = _by_key(resolved_text(grid))
        for key in before | now:
            if before.get(key) != now.get(key):
                was, new = (side.get(key, "not set") for side in (before, now))
                return f"{key} was {was}, and is now {new}"
    return "the scenario has changed"


def _by_key(text: str) -> dict[str, str]:
    leaves: dict[str, Any] = {}
    map_leaves(tomllib.loads(text), "", leaves.setdefault)
    return {key: label(value) for key, value in leaves.items()}


def write_results(folder: Path, table: "pa.Table") -> None:
    """Write whichever of the two files is missing."""
    import pyarrow.csv
    import pyarrow.parquet

    if not (folder / reading.CSV_FILE).exists():
        with whole_file(folder / reading.CSV_FILE) as file:
            pyarrow.csv.write_csv(_without_formulas(table), file)
    if not (folder / reading.PARQUET_FILE).exists():
        with whole_file(folder / reading.PARQUET_FILE) as file:
            pyarrow.parquet.write_table(table, file)


def _without_formulas(table: "pa.Table") -> "pa.Table":
    """An apostrophe goes before text that a spreadsheet would run."""
    import pyarrow as pa
    import pyarrow.compute as pc

    columns = [
        pc.replace_substring_regex(column, _STARTS_A_FORMULA, r"'\1", max_replacements=1)
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    return pa.table(columns, schema=table.schema)
