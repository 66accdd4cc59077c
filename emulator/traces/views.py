"""What `meshmend trace` prints for people."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from meshmend.emulator.common import terminal
from meshmend.emulator.common.terminal import plain
from meshmend.emulator.common.units import format_size, format_time
from meshmend.emulator.results.result import OPERATION_TITLES
from meshmend.emulator.traces.comparison import Comparison, Pair
from meshmend.emulator.traces.critical_path import CriticalPath
from meshmend.emulator.traces.reader import Line, Trace
from meshmend.emulator.traces.selection import EVENT_NAMES, Selection
from meshmend.emulator.traces.summary import Summary
from meshmend.emulator.traces.wording import describe, describe_run
from meshmend.nodes.network import NS_PER_SECOND
from meshmend.nodes.notes import Planned, StepNote

_MOST_ROWS = 20
_SMALL_SHARE = 0.001


def _print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int) -> None:
    table = terminal.table(*map(plain, headings), left=left)
    for row in rows:
        table.add_row(*map(plain, row))
    console = terminal.console()
    console.print()
    console.print(table)


def _figure(name: str, value: Any) -> str:
    if name == "seconds":
        return format_time(value * NS_PER_SECOND)
    if name.endswith("_bytes"):
        return format_size(value)
    return f"{round(value, 2):,}" if isinstance(value, int | float) else str(value or "-")


def print_summary(trace: Trace, summary: Summary) -> None:
    run, events = trace.run, summary.events
    print(plain(describe_run(run)))
    print(plain(f"{run.engine} engine, seed {run.seed}, trace level {run.level}"))
    counts = ", ".join(f"{count:,} {name}" for name, count in events.items())
    print(f"{sum(events.values()):,} lines: {counts}")
    figures = ("status", "symbols", "bound", "messages", "wire_bytes", "seconds")
    rows = [
        [strategy, number, f"{each.kind} {each.target}"]
        + [_figure(name, getattr(each, name)) for name in figures]
        for (strategy, number), each in summary.operations.items()
    ] + [
        [each.strategy, each.operation, f"{each.kind} {each.target}", "unfinished"]
        for each in summary.unfinished
    ]
    _print_table(["strategy", "operation", "", *figures[:4], "on the wire", "time"], rows, left=4)
    for (strategy, number), each in summary.operations.items():
        if each.reason:
            print(plain(f"{strategy}, operation {number}, {each.status}: {each.reason}"))
    faults = [
        (strategy, describe(fault), format_time(time_ns))
        for strategy, timed in summary.faults.items()
        for time_ns, fault in timed
    ]
    if faults:
        _print_table(["strategy", "fault", "at"], faults[:_MOST_ROWS], left=2)
    if len(faults) > _MOST_ROWS:
        print(f"and {len(faults) - _MOST_ROWS:,} more; --event fault lists them all")


def print_lines(lines: Iterable[Line]) -> None:
    for line in lines:
        name = EVENT_NAMES[type(line.record)]
        text = f"{line.time_ns / 1e6:13.6f} ms  {line.strategy:6} {name:8}{describe(line.record)}"
        sys.stdout.write((text if text.isprintable() else plain(text)).rstrip() + "\n")


def print_critical_paths(paths: Sequence[CriticalPath]) -> None:
    for position, path in enumerate(paths):
        title = f"{OPERATION_TITLES[path.kind]} {path.target}"
        outcome = f"{path.status} after {format_time(path.ns)}"
        print("\n" * bool(position), end="")
        print(plain(f"{title} ({path.strategy}, operation {path.operation}): {outcome}"))
        print(plain(path.verdict()))
        if path.parts:
            causes = [[cause, *_share(ns, path)] for cause, ns in path.causes.items()]
            _print_table(["cause", "time", "share"], causes, left=1)
            _print_table(["along the path", "cause", "message", "time", "share"], _parts(path), 3)


def _share(length_ns: int, path: CriticalPath) -> tuple[str, str]:
    return format_time(length_ns), f"{length_ns / path.ns:.1%}"


def _parts(path: CriticalPath) -> Iterator[Sequence[str]]:
    lengths = sorted((part.ns for part in path.parts), reverse=True)
    least = max(lengths[: 2 * _MOST_ROWS][-1], _SMALL_SHARE * path.ns)
    for part in path.parts:
        if part.ns >= least:
            yield " → ".join(part.place), part.cause, part.message or "", *_share(part.ns, path)
    if small := [length for length in lengths if length < least]:
        yield f"{len(small)} shorter", "", "", *_share(sum(small), path)


def print_comparison(comparison: Comparison, first: Path, second: Path) -> None:
    print(plain(f"A is {first}, B is {second}"))
    if comparison.settings:
        rows = [[key, *map(_setting, pair)] for key, pair in comparison.settings.items()]
        _print_table(["setting", "A", "B"], rows, left=3)
    for pair in comparison.pairs:
        _print_pair(pair)
    for side, unpaired in zip("AB", comparison.unpaired, strict=True):
        for strategy, number in unpaired:
            print(plain(f"only in {side}: {strategy}, operation {number}"))


def _setting(value: object) -> str:
    return "-" if value is None else msgspec.json.encode(value).decode()


def _change(before: object, after: object) -> str:
    if before == after:
        return ""
    if isinstance(before, int | float) and isinstance(after, int | float):
        return f"{after / before - 1:+.1%}" if before else "new"
    return "differs"


def _print_pair(pair: Pair) -> None:
    sides = [f"{side}: {name}" for side, name in zip("AB", pair.strategies, strict=True)]
    rows = [
        [name, *(_figure(name, value) for value in values), _change(*values)]
        for name, values in pair.figures.items()
        if any(values)
    ] + [
        [
            f"payload {link.source} → {link.target}",
            *map(format_size, link.payload_bytes),
            _change(*link.payload_bytes),
        ]
        for link in pair.links[:_MOST_ROWS]
    ]
    _print_table([f"operation {pair.operation}", *sides, "change"], rows, left=1)
    if len(pair.links) > _MOST_ROWS:
        print(f"and {len(pair.links) - _MOST_ROWS:,} more links; --json lists them all")


def print_plans(trace: Trace, lines: Iterable[Line], selection: Selection) -> None:
    print(
        f"Bytes are hexadecimal elements of GF(2^8) with the polynomial "
        f"{plain(trace.run.field_polynomial)}; adding is XOR.\n"
        "A step's input is its children's rows in the order shown, then local × its stored rows."
    )
    for line in lines:
        if isinstance(plan := line.record, Planned):
            for text in _plan_lines(line, plan, selection):
                print(plain(text))


def _plan_lines(line: Line, plan: Planned, selection: Selection) -> Iterator[str]:
    for flow in plan.flows:
        yield ""
        yield (
            f"{line.strategy}, operation {plan.operation}, stripe {plan.stripe}, epoch "
            f"{plan.epoch}: {flow.used} for {flow.columns:,} codewords, "
            f"{flow.slice_columns:,} a slice"
        )
        names = {step.step: step.vertex for step in flow.steps}
        children = defaultdict(list)
        for step in flow.steps:
            children[step.parent].append(step)
        for step in flow.steps:
            if not selection.vertices or step.vertex in selection.vertices:
                parent = None if step.parent is None else names[step.parent]
                yield from _step_lines(step, parent, children[step.step])


def _step_lines(step: StepNote, parent: str | None, children: list[StepNote]) -> Iterator[str]:
    rows = f"{step.rows} row{'s' * (step.rows != 1)}"
    action = f"keeps {rows}" if parent is None else f"sends {rows} to {parent}"
    yield f"  step {step.step} at {step.vertex} {action}"
    inputs = [f"{child.rows} from {child.vertex} (step {child.step})" for child in children]
    inputs += ["local × stored rows"] * step.helps
    yield f"    input    {', '.join(inputs)}"
    for name, matrix in (("local", step.local), ("combine", step.combine)):
        for position, row in enumerate(matrix or ()):
            spaced = " ".join(row[at : at + 2] for at in range(0, len(row), 2))
            yield f"    {'' if position else name:9}{spaced}"
    if step.combine:
        yield "    output   combine × input"
