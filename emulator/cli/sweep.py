"""`meshmend sweep`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from meshmend.emulator.cli.options import Assignments, Json, Verbose
from meshmend.emulator.common import terminal
from meshmend.emulator.common.log import log_fields
from meshmend.emulator.scenario.overrides import parse_assignment
from meshmend.emulator.sweeps.folder.reading import (
    CSV_FILE,
    PARQUET_FILE,
    is_sweep_folder,
    read_sweep,
)
from meshmend.errors import InputError

_INTERRUPTED = 130


def command(
    scenario: Annotated[
        str,
        typer.Argument(help="A TOML file, zoo-sweep, random-sweep, or the folder of a sweep."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the rows here, and resume from here.")
    ] = None,
    assignments: Assignments = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    row: Annotated[
        int | None,
        typer.Option(metavar="N", help="Rerun this row of a sweep's folder; --out gets its trace."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Discard the sweep or row that --out holds.")
    ] = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Run every combination of a scenario's [sweep] axes, and summarise the rows."""
    from meshmend.emulator.sweeps.api import sweep

    overrides = dict(map(parse_assignment, assignments or ()))
    if row is not None:
        if workers is not None or scheduler is not None:
            raise InputError("one row runs in this process; leave out --workers and --scheduler")
        with log_fields(start=verbose):
            raise typer.Exit(
                _rerun(Path(scenario), row, out, overrides, force=force, as_json=as_json)
            )
    if out is None and not is_sweep_folder(scenario):
        raise InputError("a sweep needs a folder for its rows; add --out DIR")
    folder = out or Path(scenario)
    try:
        with log_fields(start=verbose):
            sweep(
                scenario,
                out=folder,
                workers=workers,
                scheduler=scheduler,
                overrides=overrides,
                overwrite=force,
                progress=True,
            )
    except KeyboardInterrupt:
        again = "the same command, without --force," if force else "the same command"
        print(f"interrupted: the finished rows are saved, and {again} resumes", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    raise typer.Exit(_report(folder, as_json=as_json))


def _report(folder: Path, *, as_json: bool) -> int:
    from meshmend.emulator.sweeps.summary import print_summary, summarise, warn_of_rows

    finished = read_sweep(folder)
    summary = summarise(finished)
    warn_of_rows(finished)
    if as_json:
        terminal.print_json(summary)
    else:
        print_summary(summary)
        quoted = terminal.plain(shlex.quote(str(folder)))
        print(f"\nThe rows are in {terminal.plain(folder / PARQUET_FILE)} and {CSV_FILE}.")
        print(f"Charts:           meshmend report {quoted}")
        print(f"One row's trace:  meshmend sweep {quoted} --row N --out DIR")
    return 0 if summary["ok"] == summary["rows"] else 1


def _rerun(
    folder: Path,
    row: int,
    out: Path | None,
    overrides: dict[str, Any],
    *,
    force: bool,
    as_json: bool,
) -> int:
    from meshmend.emulator.results.summary import print_result
    from meshmend.emulator.sweeps.api import rerun_row

    if not is_sweep_folder(folder):
        raise InputError(f"{folder} holds no sweep; with --row, name the folder that a sweep wrote")
    result = rerun_row(folder, row, out=out, overrides=overrides, overwrite=force, progress=True)
    for warning in result.warnings:
        terminal.warn(warning)
    (terminal.print_json if as_json else print_result)(result)
    return 0 if result.ok else 1
