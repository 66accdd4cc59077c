"""`meshmend report`."""

from pathlib import Path
from typing import Annotated

import typer

from meshmend.emulator.cli.options import Force
from meshmend.emulator.common import terminal
from meshmend.errors import InputError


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
    x: Annotated[
        str | None,
        typer.Option("--x", metavar="COLUMN", help="With --y: draw just one figure of a sweep."),
    ] = None,
    y: Annotated[
        str | None,
        typer.Option("--y", metavar="COLUMN", help="The column to average, or `saving`."),
    ] = None,
    series: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A curve for each value of this column.")
    ] = None,
    panel: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A plot for each value of this column.")
    ] = None,
    force: Force = False,
) -> None:
    """Write one page that works offline, for a run, a sweep, advice or durability."""
    from meshmend.emulator.reports.writer import write_figure, write_report

    kinds = [kind.strip().lower() for listed in figures or () for kind in listed.split(",")]
    choice = {"x": x, "y": y, "series": series, "panel": panel}
    if all(name is None for name in choice.values()):
        written = write_report(place, kinds, overwrite=force)
    elif x is None or y is None:
        raise InputError("one figure needs both --x and --y, like --x topology.n --y saving")
    else:
        written = write_figure(place, choice, kinds or ["pdf"], overwrite=force)
    for path in written:
        print(f"wrote {terminal.plain(path)}")
