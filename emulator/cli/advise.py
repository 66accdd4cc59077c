"""`meshmend advise`."""

from pathlib import Path
from typing import Annotated

import typer

from meshmend.emulator.cli.options import Assignments, Force, Json


def command(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A TOML file or a shipped scenario. [code] may be just n and k, or be left out."
        ),
    ],
    max_overhead: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The most bytes stored for each byte of data, n*l/M. "
            "Default: what the scenario's code stores, or n/k; none with no code.",
        ),
    ] = None,
    min_nines: Annotated[
        float | None,
        typer.Option(metavar="X", help="The fewest nines of yearly durability to accept."),
    ] = None,
    goal: Annotated[
        str, typer.Option(metavar="traffic|time", help="What to make least; link prices count.")
    ] = "traffic",
    keep_placement: Annotated[
        bool, typer.Option("--keep-placement", help="Move no node: compare the codes only.")
    ] = False,
    max_message: Annotated[
        int | None,
        typer.Option(metavar="M", help="Try no code with a larger M."),
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the winner here, as a scenario.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Rank codes and placements by their cost of repair, with the durability of each."""
    from meshmend.emulator.advice.api import advise
    from meshmend.emulator.advice.result import print_advice
    from meshmend.emulator.common import terminal
    from meshmend.emulator.scenario.overrides import parse_assignment

    advice = advise(
        scenario,
        overrides=dict(map(parse_assignment, assignments or ())),
        goal=goal,
        max_overhead=max_overhead,
        min_nines=min_nines,
        max_message=max_message,
        keep_placement=keep_placement,
        out=out,
        overwrite=force,
        progress=True,
    )
    terminal.warn(*(x for x in advice.warnings if as_json or x not in advice.not_survived))
    (terminal.print_json if as_json else print_advice)(advice)
    if out is not None and not as_json:
        print(f"\nThe winner is in {terminal.plain(out)}, as a scenario for `meshmend run`.")
