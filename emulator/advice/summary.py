"""Advice in words, for the terminal and for the head of the winner's scenario."""

from collections.abc import Callable, Iterator

from meshmend.emulator.advice.measuring import REAL_BYTES_UP_TO
from meshmend.emulator.advice.problem import Measure
from meshmend.emulator.advice.ranking import TIE
from meshmend.emulator.advice.result import Advice, Choice
from meshmend.emulator.common import terminal
from meshmend.emulator.common.terminal import plain
from meshmend.emulator.common.units import counted, format_size, format_time
from meshmend.nodes.network import NS_PER_SECOND

_NOUNS: dict[Measure, str] = {"payload_bytes": "traffic", "cost": "cost", "seconds": "time"}
_FORMATS: dict[Measure, Callable[[float], str]] = {
    "payload_bytes": format_size,
    "cost": lambda cost: f"{cost:.4g}",
    "seconds": lambda seconds: format_time(seconds * NS_PER_SECOND),
}


def print_advice(advice: Advice) -> None:
    console = terminal.console()

    def say(*lines: str) -> None:
        for line in lines:
            console.print(plain(line), soft_wrap=True)

    winner = advice.ranking[0]
    say(*question(advice), "")
    other: Measure = "seconds" if advice.measure == "payload_bytes" else "payload_bytes"
    noun = _NOUNS[advice.measure]
    headings = f"mean {noun}", "worst", "of RS", f"mean {_NOUNS[other]}"
    table = terminal.table("", "code", "l", "overhead", *headings, left=2)
    for place, choice in enumerate(advice.ranking, start=1):
        goal, show = choice.figure(advice.measure), _FORMATS[advice.measure]
        table.add_row(
            str(place) if choice.within_limit else "",
            plain(_name(choice)),
            f"{choice.l:,}",
            f"{choice.overhead:.4g}",
            show(goal.mean),
            show(goal.worst),
            "" if choice.ratio_to_rs is None else f"{choice.ratio_to_rs:.1%}",
            _FORMATS[other](choice.figure(other).mean),
        )
    console.print(table)
    say("", verdict(advice), f"Place it on: {', '.join(winner.placement)}", "", *_method(advice))
    if advice.left_out:
        say("", "Left out:", *(f"  - {line}" for line in advice.left_out))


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
