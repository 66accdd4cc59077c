"""Writes a sweep's folder: claims it, notices a changed sweep, and ends with Parquet and CSV."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from meshmend.emulator.files.lock import locked
from meshmend.emulator.files.output import whole_file
from meshmend.emulator.folders.own_files import (
    REPORT_FILE,
    RESULT_FILE,
    TRACE_FILE,
    check_own,
    list_as_own,
    remove_report,
)
from meshmend.emulator.scenario.input_files import check_not_an_input, same_file
from meshmend.emulator.sweeps.folder.manifest import manifest_of, resolved_text
from meshmend.emulator.sweeps.folder.reading import (
    CSV_FILE,
    LOG_FILE,
    MANIFEST_FILE,
    PARQUET_FILE,
    SCENARIO_FILE,
    Manifest,
    is_sweep_folder,
    read_manifest,
)
from meshmend.emulator.sweeps.folder.versions import warn_of_differences
from meshmend.emulator.sweeps.grid.axes import label
from meshmend.emulator.sweeps.grid.cells import Grid
from meshmend.emulator.sweeps.grid.inputs import map_leaves
from meshmend.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

_RESULTS = (PARQUET_FILE, CSV_FILE, LOG_FILE)
_START_AFRESH = "choose another folder, or add --force to discard its rows"
_STARTS_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


@contextmanager
def claim(folder: Path, grid: Grid, *, overridden: bool, afresh: bool) -> Iterator[Manifest]:
    """Hold the folder for this grid, and yield its manifest."""
    with locked(folder, lambda: _check_not_foreign(folder, grid)):
        manifest = manifest_of(grid)
        if not afresh and _holds_rows(folder):
            manifest = _resumed(folder, grid, manifest)
        scenario = {SCENARIO_FILE: resolved_text(grid).encode(errors="backslashreplace")}
        if not overridden and same_file(Path(grid.name), folder / SCENARIO_FILE):
            scenario = {}  # it is the very one that runs
        elif not _holds(folder / SCENARIO_FILE, scenario[SCENARIO_FILE]):
            check_own(folder, SCENARIO_FILE)
        list_as_own(folder, scenario)
        if afresh or not _holds_rows(folder):
            remove_report(folder)
            for name in _RESULTS:
                (folder / name).unlink(missing_ok=True)
        _write_description(folder, grid, manifest, scenario)
        yield manifest


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _holds_rows(folder: Path) -> bool:
    files = (folder / name for name in (LOG_FILE, PARQUET_FILE, CSV_FILE))
    return any(file.exists() and file.stat().st_size for file in files)


def _check_not_foreign(folder: Path, grid: Grid) -> None:
    if is_sweep_folder(folder):
        read_manifest(folder)  # even --force leaves another program's sweep.json alone
        for name in _RESULTS:
            check_not_an_input(folder / name, grid.inputs.paths.values())
        return
    for name in (
        SCENARIO_FILE,
        RESULT_FILE,
        TRACE_FILE,
        REPORT_FILE,
        *_RESULTS,
        *grid.inputs.objects,
    ):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {name}, and is no sweep's; choose another folder")


def _resumed(folder: Path, grid: Grid, wanted: Manifest) -> Manifest:
    saved = read_manifest(folder)
    if saved.scenario != wanted.scenario:
        change = changed_file(saved, wanted) or _changed_key(folder, grid)
        raise InputError(f"{folder} holds another sweep: {change}; undo that, {_START_AFRESH}")
    if (release := saved.versions.get("meshmend")) != wanted.versions["meshmend"]:
        raise InputError(
            f"{folder} was made by meshmend {release}, and this is "
            f"{wanted.versions['meshmend']}; install that release, {_START_AFRESH}"
        )
    warn_of_differences(saved.versions, f"{folder} was made with")
    return msgspec.structs.replace(saved, inputs=wanted.inputs)  # the files may have moved


def changed_file(saved: Manifest, wanted: Manifest) -> str | None:
    changed = (path for path, now in wanted.inputs.items() if saved.inputs.get(path, now) != now)
    return next((f"the file {path} has changed" for path in changed), None)


def _changed_key(folder: Path, grid: Grid) -> str:
    with suppress(OSError, ValueError):
        before = _by_key((folder / SCENARIO_FILE).read_text("utf-8"))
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


def _write_description(
    folder: Path, grid: Grid, manifest: Manifest, scenario: dict[str, bytes]
) -> None:
    """The manifest goes first: after a kill, it is what marks the other files as a sweep's."""
    with whole_file(folder / MANIFEST_FILE) as file:
        file.write(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
    objects = {name: path.read_bytes() for name, path in grid.inputs.objects.items()}
    for name, content in (objects | scenario).items():
        (folder / name).parent.mkdir(exist_ok=True)
        with whole_file(folder / name) as file:
            file.write(content)


def write_results(folder: Path, table: "pa.Table") -> None:
    """Write whichever of the two files is missing."""
    import pyarrow.csv
    import pyarrow.parquet

    if not (folder / CSV_FILE).exists():
        with whole_file(folder / CSV_FILE) as file:
            pyarrow.csv.write_csv(_without_formulas(table), file)
    if not (folder / PARQUET_FILE).exists():
        with whole_file(folder / PARQUET_FILE) as file:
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
