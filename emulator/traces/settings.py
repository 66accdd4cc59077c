"""The settings in which two stored runs differ, even if different releases saved them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from meshmend.emulator.common.units import parse_size
from meshmend.emulator.files.text import read_text
from meshmend.emulator.folders.own_files import MAX_TEXT_BYTES, SCENARIO_FILE
from meshmend.emulator.results.result import Operation
from meshmend.emulator.scenario.convert import parse_toml
from meshmend.emulator.scenario.resolved import without_blanks
from meshmend.emulator.scenario.schema import Scenario
from meshmend.emulator.scenario.setup import jobs_at_once
from meshmend.emulator.traces.reader import Trace

Run = tuple[Trace, Sequence[Operation]]

_AUTO = (None, "auto")


def changed_settings(first: Run, second: Run) -> dict[str, tuple[Any, Any]]:
    """By dotted key. A number is no change from an "auto" that came to the same."""
    before, after = read_settings(first[0]), read_settings(second[0])
    if not (before and after):
        before, after = {}, {}
    before = {"engine": first[0].run.engine} | before
    after = {"engine": second[0].run.engine} | after
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    return {
        key: (ours, theirs)
        for key, (ours, theirs) in pairs.items()
        if ours != theirs
        and not (ours in _AUTO and _acts_as_auto(key, theirs, *first))
        and not (theirs in _AUTO and _acts_as_auto(key, ours, *second))
    }


def _acts_as_auto(key: str, value: Any, trace: Trace, operations: Sequence[Operation]) -> bool:
    """Whether the run, which left this key to meshmend, would be the same with the value."""
    if key == "repair.slice":
        with suppress(ValueError):  # an edited scenario may hold anything
            return {each.slice_bytes for each in operations} <= {parse_size(value)}
    if key == "repair.in_flight" and isinstance(value, int):
        limits = {jobs_at_once("auto", each.disks) for each in trace.network.vertices.values()}
        return limits == {value} or all(each.stripes <= min(value, *limits) for each in operations)
    return False


def read_settings(trace: Trace) -> dict[str, Any]:
    """The run's scenario by dotted keys. It only adds context, so one that is gone is empty."""
    try:
        table = parse_toml(read_text(trace.path.with_name(SCENARIO_FILE), limit=MAX_TEXT_BYTES))
    except ValueError:
        return {}
    # A key that its release did not have yet counts as being at its default.
    with suppress(msgspec.ValidationError):
        table = without_blanks(msgspec.to_builtins(msgspec.convert(table, Scenario)))
    return dict(_flatten(table))


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
