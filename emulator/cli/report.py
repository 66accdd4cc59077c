"""`meshmend report`."""

from pathlib import Path
from typing import Annotated

import typer

from meshmend.emulator.cli.options import Force
from meshmend.emulator.common import terminal


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder from `run --out` or `sweep --out`.")
    ],
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="svg|pdf|png", help="Also save the figures, in DIR/figures."),
    ] = None,
    force: Force = False,
) -> None:
    """Write DIR/report.html, one page that works offline, for a run or a sweep."""
    from meshmend.emulator.reports.writer import write_report

    kinds = [kind.strip().lower() for listed in figures or () for kind in listed.split(",")]
    for path in write_report(folder, kinds, overwrite=force):
        print(f"wrote {terminal.plain(path)}")
