"""`meshmend advise`."""

from pathlib import Path
from typing import Annotated

import typer

from meshmend.emulator.cli.options import Assignments, Force, Json


def command(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file or a shipped scenario. [code] needs only n and k.")
    ],
    max_overhead: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The most bytes stored for each byte of data, n*l/M. "
            "Default: what the scenario's code stores, or n/k.",
        ),
    ] = None,
    goal: Annotated[
        str, typer.Option(metavar="traffic|time", help="What to make least; link prices count.")
    ] = "traffic",
    keep_placement: Annotated[
        bool, typer.Option("--keep-placement", help="Move no node: compare the codes only.")
    ] = False,
    max_message: Annotated[
        int | None,
        typer.Option(metavar="M", help="The largest M to try; larger is slower. Default: 1024."),
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the winner here, as a scenario.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Rank codes and placements for a scenario's topology, n and k, beside plain RS."""
    from meshmend.emulator.advice.adviser import advise
    from meshmend.emulator.advice.output import check_winner_path, print_advice, write_winner
    from meshmend.emulator.advice.problem import DEFAULT_MAX_MESSAGE, read_problem
    from meshmend.emulator.common import terminal
    from meshmend.emulator.scenario.overrides import parse_assignment
    from meshmend.emulator.scenario.source import read_source

    source = read_source(scenario).overridden(dict(map(parse_assignment, assignments or ())))
    problem = read_problem(
        source,
        goal=goal,
        max_overhead=max_overhead,
        max_message=DEFAULT_MAX_MESSAGE if max_message is None else max_message,
        keep_placement=keep_placement,
    )
    if out is not None:
        check_winner_path(out, problem, source, overwrite=force)
    advice, winner = advise(problem, progress=True)
    terminal.warn(*advice.warnings)
    (terminal.print_json if as_json else print_advice)(advice)
    if out is not None:
        check_winner_path(out, problem, source, overwrite=force)  # a file may have appeared
        write_winner(out, advice, winner)
        if not as_json:
            print(f"\nThe winner is in {terminal.plain(out)}; `meshmend run` repeats its figures.")
