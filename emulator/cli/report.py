"""`meshmend report`."""

from pathlib import Path
from typing import Annotated

import typer

from meshmend.emulator.cli.options import Force
from meshmend.emulator.common import terminal


def command(
    place: Annotated[
        Path,
        typer.Argument(
            metavar="DIR|FILE",
            help="A folder from `run --out` or `sweep --out`, "
            "or a file of `advise --json` or `durability --json`.",
        ),
    ],
    figures: Annotated[
        list[str] | None,
        typer.Option(
            metavar="svg|pdf|png", help="Also save the figures, in DIR/figures or beside FILE."
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write one page that works offline, for a run, a sweep, advice or durability."""
    from meshmend.emulator.reports.writer import write_report

    kinds = [kind.strip().lower() for listed in figures or () for kind in listed.split(",")]
    for path in write_report(place, kinds, overwrite=force):
        print(f"wrote {terminal.plain(path)}")
