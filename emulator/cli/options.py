"""Options that several commands share."""

from typing import Annotated

import typer

Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, like repair.strategy=ip."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that are already there.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Verbose = Annotated[
    bool,
    typer.Option("--verbose", "-v", help="Log each step on standard error, in place of a bar."),
]
PlannerFile = Annotated[
    str | None,
    typer.Option("--planner", metavar="FILE.py:FUNCTION", help="Plan repairs with your own code."),
]
