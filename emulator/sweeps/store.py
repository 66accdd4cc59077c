"""Writes a sweep's folder: claims it, notices a changed sweep, and ends with Parquet and CSV."""

import shutil
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from meshmend.emulator.output_files import whole_file
from meshmend.emulator.run_folder import REPORT_FILE, RESULT_FILE, TRACE_FILE
from meshmend.emulator.sweeps.axes import label
from meshmend.emulator.sweeps.describe import manifest_of, resolved_text
from meshmend.emulator.sweeps.folder import (
    CSV_FILE,
    LOG_FILE,
    MANIFEST_FILE,
    PARQUET_FILE,
    SCENARIO_FILE,
    Manifest,
    is_sweep_folder,
    read_manifest,
)
from meshmend.emulator.sweeps.grid import Grid
from meshmend.emulator.sweeps.inputs import map_leaves
from meshmend.emulator.sweeps.versions import warn_of_differences
from meshmend.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

_LOCK_FILE = ".lock"
_RESULTS = (PARQUET_FILE, CSV_FILE, LOG_FILE, REPORT_FILE)
_START_AFRESH = "choose another folder, or add --force to discard its rows"
_STARTS_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


@contextmanager
def claim(folder: Path, grid: Grid, *, afresh: bool) -> Iterator[Manifest]:
    """Hold the folder for this grid, and yield its manifest. A kill frees the lock too."""
    import locket  # type: ignore[import-untyped]

    _check_not_foreign(folder, grid)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locket.lock_file(folder.resolve() / _LOCK_FILE, timeout=0))
        except locket.LockError:
            raise InputError(
                f"another sweep is running in {folder}; wait for it, or choose another folder"
            ) from None
        except OSError as error:
            raise InputError(f"cannot write {folder}: {error.strerror}; choose another") from None
        manifest = manifest_of(grid)
        if is_sweep_folder(folder) and afresh:
            for name in _RESULTS:
                (folder / name).unlink(missing_ok=True)
        elif _holds_rows(folder):
            manifest = _resumed(folder, grid, manifest)
        _write_description(folder, grid, manifest)
        yield manifest


def _holds_rows(folder: Path) -> bool:
    files = (folder / name for name in (LOG_FILE, PARQUET_FILE, CSV_FILE))
    return any(file.exists() and file.stat().st_size for file in files)


def _check_not_foreign(folder: Path, grid: Grid) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder")
    if is_sweep_folder(folder):
        read_manifest(folder)  # even --force leaves another program's sweep.json alone
        return
    for name in (SCENARIO_FILE, RESULT_FILE, TRACE_FILE, *_RESULTS, *grid.inputs.objects):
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


def _write_description(folder: Path, grid: Grid, manifest: Manifest) -> None:
    """The manifest goes first: after a kill, it is what marks the other files as a sweep's."""
    with whole_file(folder / MANIFEST_FILE) as file:
        file.write(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
    for name, path in grid.inputs.objects.items():
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(path, folder / name)
    with whole_file(folder / SCENARIO_FILE) as file:
        file.write(resolved_text(grid).encode(errors="backslashreplace"))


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
