"""`meshmend run`."""

from pathlib import Path
from typing import Annotated

import typer

from meshmend.emulator.cli.options import Assignments, Force, Json, PlannerFile, Verbose
from meshmend.emulator.common.log import log_fields
from meshmend.emulator.scenario.source import shipped_names


def command(
    scenario: Annotated[
        str, typer.Argument(help=f"A TOML file, or one of: {', '.join(shipped_names())}.")
    ],
    assignments: Assignments = None,
    engine: Annotated[
        str,
        typer.Option(
            metavar="sim|flow|live",
            help="Simulate each message, simulate whole transfers, or run a process per vertex.",
        ),
    ] = "sim",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the result, trace and scenario here.")
    ] = None,
    planner: PlannerFile = None,
    force: Force = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Run a scenario: encode, break, repair, and compare the bytes."""
    from meshmend.emulator.common import terminal
    from meshmend.emulator.results.summary import print_result
    from meshmend.emulator.runner import run
    from meshmend.emulator.scenario.overrides import parse_assignment
    from meshmend.emulator.scenario.planner import load_planner

    overrides = dict(map(parse_assignment, assignments or ()))
    with log_fields(start=verbose):
        result = run(
            scenario,
            overrides=overrides,
            engine=engine,
            out=out,
            overwrite=force,
            progress=True,
            planner=None if planner is None else load_planner(planner),
        )
    terminal.warn(*result.warnings)
    (terminal.print_json if as_json else print_result)(result)
    raise typer.Exit(0 if result.ok else 1)
