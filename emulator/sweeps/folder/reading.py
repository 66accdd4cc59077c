"""A sweep's folder, the releases that made it, and how to read it, finished or not."""

import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from meshmend.emulator.common import terminal
from meshmend.emulator.files.text import read_text
from meshmend.emulator.folders.own_files import MAX_TEXT_BYTES, SCENARIO_FILE, SWEEP_FILE
from meshmend.emulator.sweeps.folder.rows import ColumnType, read_rows
from meshmend.errors import InputError, require_extra
from meshmend.version import __version__

if TYPE_CHECKING:
    import pyarrow as pa

SWEEP_FORMAT = 1

LOG_FILE = "rows.jsonl"
PARQUET_FILE = "results.parquet"
CSV_FILE = "results.csv"

# Their random draws, solvers and maps go into the figures.
_DECIDING = ("numpy", "scipy", "networkx", "topohub")
_RECORDED = (*_DECIDING, "simpy", "pyarrow")


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """What sweep.json holds. It is written before the first row."""

    format: int = SWEEP_FORMAT
    versions: dict[str, str]
    scenario: str  # the SHA-256 of the resolved scenario
    inputs: dict[str, str]  # the SHA-256 of each file that the scenario reads
    axes: dict[str, list[Any]]  # each axis's values, as its column holds them
    repeats: int
    rows: int
    columns: dict[str, ColumnType]  # in the order of a row's values
    planner: str | None = None  # the name of the user's own
    planner_sha256: str | None = None
    engine: str = "sim"

    def __post_init__(self) -> None:
        if next(iter(self.columns), None) != "row":
            raise ValueError("its columns are out of order")


@dataclass(frozen=True)
class Sweep:
    table: "pa.Table"  # in the order of `row`
    axes: list[str]  # column names; `seed` is never one, since its values are repeats
    repeats: int
    scenario_text: str
    complete: bool


@cache
def installed_versions() -> dict[str, str]:
    versions = {"meshmend": __version__, "python": platform.python_version()}
    for name in _RECORDED:
        with suppress(metadata.PackageNotFoundError):  # a worker needs no pyarrow
            versions[name] = metadata.version(name)
    return versions


def warn_of_differences(theirs: Mapping[str, str], whose: str) -> None:
    ours = installed_versions()
    for name in ("meshmend", *_DECIDING):
        if theirs.get(name) != ours.get(name):
            terminal.warn(
                f"{whose} {name} {theirs.get(name)}, and this is {ours.get(name)}; "
                "the same seed may give other figures"
            )


def is_sweep_folder(path: str | os.PathLike[str]) -> bool:
    return Path(path, SWEEP_FILE).is_file()


def read_manifest(folder: Path) -> Manifest:
    path = folder / SWEEP_FILE
    if not is_sweep_folder(folder):
        raise InputError(f"{path} is missing; make it with: meshmend sweep SCENARIO --out DIR")
    try:
        document = msgspec.json.decode(read_text(path, limit=MAX_TEXT_BYTES))
        if isinstance(document, dict) and document.get("format") != SWEEP_FORMAT:
            raise InputError(
                f"{path}: this release reads sweep format {SWEEP_FORMAT}, not "
                f"{document.get('format')!r}; upgrade meshmend if the file comes from a later one"
            )
        return msgspec.convert(document, Manifest)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} does not describe a sweep ({error}); sweep again, into another folder"
        ) from None


def read_sweep(path: str | os.PathLike[str]) -> Sweep:
    """An unfinished sweep gives the rows that it has saved so far."""
    require_extra("sweep", "pyarrow")
    folder = Path(path)
    manifest = read_manifest(folder)
    if (folder / PARQUET_FILE).is_file():
        table = _read_parquet(folder / PARQUET_FILE, manifest)
    else:
        table = read_rows(folder / LOG_FILE, manifest.columns)
    return Sweep(
        table=table,
        axes=[axis for axis in manifest.axes if axis != "seed"],
        repeats=manifest.repeats,
        scenario_text=read_text(folder / SCENARIO_FILE, limit=MAX_TEXT_BYTES),
        complete=table.num_rows == manifest.rows,
    )


def _read_parquet(path: Path, manifest: Manifest) -> "pa.Table":
    import pyarrow as pa
    import pyarrow.parquet as pq

    fix = "delete it, and run the sweep's command again"
    try:
        with path.open("rb") as file:
            table = pq.ParquetFile(file).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read ({error}); {fix}") from None
    if missing := [name for name in manifest.columns if name not in table.column_names]:
        raise InputError(f"{path} has no column {missing[0]!r}; {fix}")
    return table
