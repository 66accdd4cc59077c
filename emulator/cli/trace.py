"""`meshmend trace`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from meshmend.emulator.cli.options import Force, Json, PlannerFile
from meshmend.emulator.common import terminal
from meshmend.emulator.common.units import parse_time
from meshmend.emulator.scenario.convert import about
from meshmend.errors import InputError

T = TypeVar("T")


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder from `run --out`, or a trace file.")
    ],
    vertex: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only lines that name this vertex.")
    ] = None,
    link: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Only this link, both ways.")
    ] = None,
    operation: Annotated[
        list[int] | None, typer.Option(metavar="N", min=0, help="Only this operation, from 0.")
    ] = None,
    stripe: Annotated[
        list[int] | None, typer.Option(metavar="N", min=0, help="Only this stripe, from 0.")
    ] = None,
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this strategy's run.")
    ] = None,
    event: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="Only this event, like send or fault.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only from this time on, like 20ms.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Only up to this time.")] = None,
    critical_path: Annotated[
        bool, typer.Option("--critical-path", help="Show what decided each operation's time.")
    ] = False,
    plan: Annotated[
        bool, typer.Option("--plan", help="Show each plan's steps and coefficients.")
    ] = False,
    compare: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare with another run.")
    ] = None,
    perfetto: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export a JSON file for Perfetto.")
    ] = None,
    codeword: Annotated[
        int | None,
        typer.Option(metavar="N", help="Replay the run, and show this codeword at each step."),
    ] = None,
    planner: PlannerFile = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Summarise a run's trace. With a filter, list the lines that meet it."""
    from meshmend.emulator.traces import views
    from meshmend.emulator.traces.reader import open_trace
    from meshmend.emulator.traces.selection import Selection

    selection = Selection(
        vertices=frozenset(vertex or ()),
        link=link,
        operations=frozenset(operation or ()),
        stripes=frozenset(stripe or ()),
        strategies=frozenset(strategy or ()),
        events=frozenset(event or ()),
        since_ns=_time("--since", since),
        until_ns=_time("--until", until),
    )
    mode = _mode(
        {"critical-path": critical_path, "compare": compare, "plan": plan, "perfetto": perfetto}
        | {"codeword": codeword is not None},
        {"vertex": vertex, "link": link, "stripe": stripe, "event": event}
        | {"since": since, "until": until},
    )
    if planner is not None and codeword is None:
        raise InputError("--planner is for the replay of --codeword; leave it out")
    with open_trace(folder) as trace:
        selection.check(trace)
        lists_lines = mode is None and selection != Selection()
        if lists_lines or perfetto:
            selection.warn_of_missing_messages(trace)
        with suppress(BrokenPipeError):  # `head` has seen enough
            if codeword is not None:
                from meshmend.emulator.traces.codeword import follow, show
                from meshmend.emulator.traces.codeword_replay import replay

                choice, observed = replay(
                    trace,
                    codeword,
                    strategy=_one("strategy", strategy),
                    operation=_one("operation", operation),
                    stripe=_one("stripe", stripe),
                    planner=planner,
                )
                show(trace, choice, follow(choice, observed), as_json=as_json)
            elif critical_path:
                views.show_critical_paths(trace, selection, as_json=as_json)
            elif plan:
                views.show_plans(trace, selection, as_json=as_json)
            elif compare:
                views.show_comparison(trace, compare, selection, as_json=as_json)
            elif perfetto:
                views.export(trace, perfetto, selection, overwrite=force, as_json=as_json)
            elif lists_lines:
                views.show_lines(trace, selection, as_json=as_json)
            else:
                views.show_summary(trace, as_json=as_json)
            sys.stdout.flush()
    terminal.warn(*trace.warnings)


def _time(option: str, text: str | None) -> int | None:
    with about(option):
        return None if text is None else 0 if text == "0" else parse_time(text)


def _one(option: str, values: list[T] | None) -> T | None:
    if values and len(set(values)) > 1:
        raise InputError(f"--codeword follows one repair; give --{option} once")
    return values[0] if values else None


def _mode(modes: dict[str, object], line_filters: dict[str, object]) -> str | None:
    """The one mode that is asked for, if it can honour every filter."""
    chosen = [name for name, value in modes.items() if value]
    if len(chosen) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} are separate views; ask for one")
    mode = chosen[0] if chosen else None
    for name in (name for name, value in line_filters.items() if value):
        if (mode, name) == ("codeword", "stripe"):
            continue
        if mode in ("critical-path", "compare", "codeword") or (mode, name) == ("plan", "event"):
            raise InputError(f"--{name} does not apply to --{mode}; leave it out")
    return mode
