"""Advice for people: in the terminal, and as the winner's scenario for `meshmend run`."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from meshmend.emulator.advice.adviser import REAL_BYTES_UP_TO
from meshmend.emulator.advice.problem import Measure, Problem
from meshmend.emulator.advice.result import TIE, Advice, Choice
from meshmend.emulator.common import terminal
from meshmend.emulator.common.terminal import plain
from meshmend.emulator.common.units import counted, format_seconds, format_size
from meshmend.emulator.files.output import write_file
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.data import check_output
from meshmend.emulator.scenario.input_files import check_not_an_input, input_files
from meshmend.emulator.scenario.resolved import resolved_table, to_toml
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import Source
from meshmend.errors import InputError

_NOUNS: dict[Measure, str] = {"payload_bytes": "traffic", "cost": "cost", "seconds": "time"}
_FORMATS: dict[Measure, Callable[[float], str]] = {
    "payload_bytes": format_size,
    "cost": lambda cost: f"{cost:.4g}",
    "seconds": format_seconds,
}

_COMMENTS = {
    "topology": "The network, as in the scenario that was advised on.",
    "code": "The winning code.",
    "data": 'One stripe. With payload = "none", lengths alone give the same counts and times.',
    "placement": "Coordinate i is on vertices[i].",
    "repair": "The figures hold for these settings.",
}


def print_advice(advice: Advice) -> None:
    winner = advice.ranking[0]
    _say(*question(advice))
    other: Measure = "seconds" if advice.measure == "payload_bytes" else "payload_bytes"
    noun = _NOUNS[advice.measure]
    headings = f"mean {noun}", "worst", "of RS", f"mean {_NOUNS[other]}"
    rows = []
    for place, choice in enumerate(advice.ranking, start=1):
        goal, show = choice.figure(advice.measure), _FORMATS[advice.measure]
        ratio = "" if choice.ratio_to_rs is None else f"{choice.ratio_to_rs:.1%}"
        code = _name(choice), f"{choice.l:,}", f"{choice.overhead:.4g}"
        figures = (
            show(goal.mean),
            show(goal.worst),
            ratio,
            _FORMATS[other](choice.figure(other).mean),
        )
        rows.append([place if choice.within_limit else "", *code, *figures])
    terminal.print_table(["", "code", "l", "overhead", *headings], rows, left=2)
    _say("", verdict(advice), f"Place it on: {', '.join(winner.placement)}", "", *_method(advice))
    if advice.left_out:
        _say("", "Left out:", *(f"  - {line}" for line in advice.left_out))


def _say(*lines: str) -> None:
    print(*map(plain, lines), sep="\n")


def question(advice: Advice) -> tuple[str, str]:
    return (
        f"Least repair {_NOUNS[advice.measure]} for n={advice.n}, k={advice.k} on "
        f"{advice.topology.nodes:,} vertices, at an overhead of up to {advice.max_overhead:.4g}",
        f"{format_size(advice.data_bytes)} of data, strategy {advice.strategy}, tree {advice.tree}",
    )


def verdict(advice: Advice) -> str:
    winner, noun = advice.ranking[0], _NOUNS[advice.measure]
    if advice.rs_wins:
        return f"Plain RS wins: no code that was tried beats its repair {noun} here."
    if winner.ratio_to_rs is None or winner.ratio_to_rs * (1 + TIE) >= 1:
        return f"{_name(winner)} wins, but its mean {noun} ties with plain RS: compare the worst."
    extra = winner.overhead * advice.k / advice.n - 1
    storage = "the same storage" if extra < 1e-9 else f"{100 * extra:.3g}% more storage"
    saving = f"{1 - winner.ratio_to_rs:.1%} less {noun}"
    return f"{_name(winner)} wins: {saving} than plain RS on average, for {storage}."


def _name(choice: Choice) -> str:
    if not choice.yours:
        return choice.label
    return f"{choice.label} ({'yours' if choice.within_limit else 'yours, over the limit'})"


def _method(advice: Advice) -> Iterator[str]:
    yield (
        f"Tried {counted(advice.codes_tried, 'code')} and {counted(advice.stacks_tried, 'stack')}. "
        f"Each row is measured in the emulator, over all {advice.n} single failures."
    )
    if real := [str(place) for place, one in enumerate(advice.ranking, 1) if one.verified]:
        yield (
            f"Row {' and '.join(real)} ran with real bytes, all restored identically; "
            "any other with lengths only."
        )
    else:
        limit = format_size(REAL_BYTES_UP_TO)
        yield f'All ran with lengths only: real bytes take payload = "real" and at most {limit}.'
    if advice.tree == "bfs" and advice.measure != "payload_bytes":
        tree = "min-time" if advice.goal == "time" else "min-traffic"
        yield f"Helpers and routes go by hops; --set repair.tree={tree} may change the order."
    if advice.placement_kept:
        yield "Every code is on the scenario's own placement."
    else:
        yield "Nodes placed close may fail together: see placement.among and placement.spread."


def check_winner_path(path: Path, problem: Problem, source: Source, *, overwrite: bool) -> None:
    with about("--out"):
        check_output(path, problem.setup.data, overwrite=True)
        check_not_an_input(path, input_files(source))
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists; choose another path, or add --force")


def write_winner(path: Path, advice: Advice, setup: Setup) -> None:
    table = resolved_table(setup)
    sections = [_comment(*_heading(advice)) + to_toml({k: table[k] for k in ("format", "seed")})]
    sections += [_comment(text) + to_toml({key: table[key]}) for key, text in _COMMENTS.items()]
    events = "\n".join(f"[[event]]\n{to_toml(event)}" for event in table["event"])
    sections.append(_comment("Each node fails in turn, once the last one is repaired.") + events)
    write_file(path, "\n".join(sections).encode())


def _heading(advice: Advice) -> Iterator[str]:
    yield "Written by `meshmend advise`."
    yield from question(advice)
    yield verdict(advice)
    yield ""
    yield "`meshmend run` on this file gives these figures, over its operations:"
    winner = advice.ranking[0]
    figures = {"payload_bytes": winner.payload_bytes, "seconds": winner.seconds}
    for name, figure in (figures | ({"cost": winner.cost} if winner.cost else {})).items():
        yield f"  {name}: mean {figure.mean:.12g}, worst {figure.worst:.12g}"


def _comment(*lines: str) -> str:
    return "".join(f"# {plain(line)}".rstrip() + "\n" for line in lines)
