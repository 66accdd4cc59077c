"""Two runs side by side: the settings, figures and link loads in which they differ."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct, field

from meshmend.emulator.files.text import read_text
from meshmend.emulator.folders.own_files import SCENARIO_FILE
from meshmend.emulator.results.result import Operation
from meshmend.emulator.traces.reader import Trace
from meshmend.emulator.traces.selection import Selection
from meshmend.emulator.traces.summary import summarise
from meshmend.errors import InputError

_FIGURES = (
    "target",
    "status",
    "used",
    "symbols",
    "bound",
    "seconds",
    "payload_bytes",
    "wire_bytes",
    "parity_bytes",
    "wasted_bytes",
    "messages",
    "repeated_messages",
    "replans",
)
_LARGEST_SCENARIO = 2**26


class LinkChange(Struct, frozen=True):
    source: str = field(name="from")
    target: str = field(name="to")
    payload_bytes: tuple[int, int]


class Pair(Struct, frozen=True):
    """Each value is that of the first run, then that of the second."""

    operation: int
    strategies: tuple[str, str]
    figures: dict[str, tuple[Any, Any]]
    links: list[LinkChange]  # those that differ, the largest change first


class Comparison(Struct, frozen=True):
    settings: dict[str, tuple[Any, Any]]
    pairs: list[Pair]
    unpaired: tuple[list[tuple[str, int]], list[tuple[str, int]]]


def compare(first: Trace, second: Trace, selection: Selection) -> Comparison:
    """Operations pair by number and strategy; in order of strategy if the runs share none."""
    ours, theirs = (
        {
            key: each
            for key, each in summarise(trace).operations.items()
            if selection.has_operation(*key)
        }
        for trace in (first, second)
    )
    rival = {name: name for name in first.run.strategies if name in second.run.strategies}
    rival = rival or dict(zip(first.run.strategies, second.run.strategies, strict=False))
    pairs = [
        _pair(number, ours.pop((strategy, number)), theirs.pop((rival[strategy], number)))
        for strategy, number in list(ours)
        if (rival.get(strategy), number) in theirs
    ]
    return Comparison(_changed_settings(first, second), pairs, (list(ours), list(theirs)))


def _pair(number: int, first: Operation, second: Operation) -> Pair:
    before, after = (
        {(edge.source, edge.target): edge.payload_bytes for edge in operation.edges}
        for operation in (first, second)
    )
    loads = {link: (before.get(link, 0), after.get(link, 0)) for link in before | after}
    links = [LinkChange(*link, load) for link, load in loads.items() if load[0] != load[1]]
    links.sort(key=lambda link: -abs(link.payload_bytes[1] - link.payload_bytes[0]))
    figures = {name: (getattr(first, name), getattr(second, name)) for name in _FIGURES}
    return Pair(number, (first.strategy, second.strategy), figures, links)


def _changed_settings(first: Trace, second: Trace) -> dict[str, tuple[Any, Any]]:
    scenarios = [read_scenario(trace.path.with_name(SCENARIO_FILE)) for trace in (first, second)]
    before, after = (
        {"engine": trace.run.engine, **(scenario if all(scenarios) else {})}
        for trace, scenario in zip((first, second), scenarios, strict=True)
    )
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def read_scenario(path: Path) -> dict[str, Any]:
    """A saved scenario by dotted keys. It only adds context, so one that is gone reads as empty."""
    try:
        return dict(_flatten(tomllib.loads(read_text(path, limit=_LARGEST_SCENARIO))))
    except (InputError, tomllib.TOMLDecodeError):
        return {}


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
