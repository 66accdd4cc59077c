"""All that the page of a sweep shows."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import pyarrow as pa
from msgspec import Struct

from meshmend.emulator.common.units import counted, listed
from meshmend.emulator.reports.charts import Chart, Charts
from meshmend.emulator.reports.drawing import Drawing
from meshmend.emulator.reports.page import PageTable
from meshmend.emulator.reports.sweep.codes import compare_codes
from meshmend.emulator.reports.sweep.figures import codes_figure, sweep_figure
from meshmend.emulator.reports.sweep.means import (
    READ_TIMES,
    Means,
    means_by,
    never_ok,
    rows_of,
    split_reads,
    usual_figures,
    values_of,
    varies,
    with_ratios,
)
from meshmend.emulator.reports.wording import strategy_meanings
from meshmend.emulator.sweeps.folder.reading import Sweep
from meshmend.emulator.sweeps.statistics import STRATEGY_AXIS, baseline

MOST_ROWS = 20_000
_MOST_MISSING = 5

# The heading of each column, and how the page spells its values.
_COLUMNS = {
    "row": ("row", "plain"),
    "repeat": ("repeat", "plain"),
    "operation": ("operation", "plain"),
    "kind": ("kind", "word"),
    "strategy": ("strategy", "word"),
    "topology_nodes": ("vertices", "number"),
    "code_l": ("l", "number"),
    "symbols": ("symbols per codeword", "number"),
    "bound": ("bound", "number"),
    "floor": ("floor", "number"),
    "above_floor": ("above the floor", "percent"),
    "bytes_per_byte": ("moved per byte restored", "number"),
    "rack_bytes_per_byte": ("between racks, per byte", "number"),
    "site_bytes_per_byte": ("between sites, per byte", "number"),
    "cost_per_gib": ("cost per GiB", "number"),
    "seconds_per_gib": ("time per GiB", "seconds"),
    "saving": ("saving", "percent"),
    "seconds": ("time", "seconds"),
    "time_saving": ("time saved", "percent"),
    **{name: (name.replace("_read_", " "), "seconds") for name in READ_TIMES},
    "wire_bytes": ("on the wire", "bytes"),
    "reason": ("reason", "prose"),
    "error": ("error", "prose"),
}
_AFTER_THE_AXES = (
    *("strategy", "status", "reason", "error", "repeat", "operation", "kind", "target"),
    *("symbols", "bound", "floor", "above_floor", "bytes_per_byte", "rack_bytes_per_byte"),
    *("saving", "seconds", "wire_bytes", *READ_TIMES),
)


class SweepReport(Struct):
    subtitle: str
    method: str
    meanings: dict[str, str]  # of the strategies' names
    codes: list[Chart]
    overall: PageTable
    charts: list[Chart]
    reads: list[Chart]
    rows: PageTable
    warnings: list[str]


def report_sweep(sweep: Sweep) -> tuple[SweepReport, dict[str, Drawing]]:
    table, charts = with_ratios(sweep.table, sweep.axes), Charts()
    statuses = Counter(status or "with an error" for status in table["status"].to_pylist())
    counts = "".join(f", {count:,} {status}" for status, count in statuses.most_common())
    others, reads = split_reads(table)
    overall = means_by(others, "strategy", usual_figures(others))
    strategies = table["strategy"].unique().drop_null().to_pylist()
    method = "Means of the ok rows, with 95% confidence intervals over seeds."
    if "saving" in overall.figures:
        method += f" Savings are against {baseline(table)}, pair by pair."
    if "symbols" in overall.figures:
        method += " Symbols are per codeword, as a mean over the stripes."
    if reads.num_rows:
        method += " Reads are left out, and have their own charts."
    report = SweepReport(
        subtitle=f"A sweep of {counted(table.num_rows, 'row')}{counts}; repeats: {sweep.repeats:,}",
        method=method,
        meanings=strategy_meanings(strategies, values_of(table, "used")),
        codes=_code_charts(others, sweep, charts),
        overall=_means(overall),
        charts=_axis_charts("By", others, usual_figures(others), sweep, charts),
        reads=_axis_charts("Reads by", reads, READ_TIMES, sweep, charts),
        rows=_rows(table, sweep.axes),
        warnings=_warnings(sweep, table.num_rows - statuses["ok"]) + _missing(sweep),
    )
    return report, charts.drawings


def _code_charts(table: pa.Table, sweep: Sweep, charts: Charts) -> list[Chart]:
    cases = list(compare_codes(table, sweep.axes))
    return [
        charts.add(
            f"Codes side by side: {case}" if case else "Codes side by side",
            f"codes-{number}" if len(cases) > 1 else "codes",
            partial(codes_figure, means, case, averaged),
            _remark(means, sweep, averaged),
            _means(means),
        )
        for number, (case, averaged, means) in enumerate(cases)
        if means.values
    ]


def _axis_charts(
    by: str, table: pa.Table, figures: list[str], sweep: Sweep, charts: Charts
) -> list[Chart]:
    """For each axis that varies, and the graph's size and the operation if they do."""
    axes = [x for x in (*sweep.axes, "operation") if x != STRATEGY_AXIS and varies(table, x)]
    order = sorted((*axes, "topology_nodes"), key=lambda axis: axis == "operation")
    every = [means for axis in order if (means := means_by(table, axis, figures)).values[1:]]
    made = []
    for means in every or [means_by(table, "strategy", figures)]:
        title = f"{by} {_COLUMNS.get(means.axis, (means.axis,))[0]}"
        name = re.sub(r"[^A-Za-z0-9]+", "-", title[0].lower() + title[1:]).strip("-")
        remark = _remark(means, sweep, [axis for axis in axes if axis != means.axis])
        if means.values:
            made.append(
                charts.add(title, name, partial(sweep_figure, means), remark, _means(means))
            )
    return made


def _remark(means: Means, sweep: Sweep, averaged: list[str]) -> str:
    remarks = ["Thin lines are 95% confidence intervals." if sweep.repeats > 1 else ""]
    remarks.append(f"Each mean is over {' and '.join(averaged)}." if averaged else "")
    remarks.append(f"No row is ok for {_some(means.missing)}." if means.missing else "")
    remarks.append("The table below has the names." if means.ranked else "")
    return " ".join(filter(None, remarks))


def _some(values: Sequence[Any]) -> str:
    more = len(values) - _MOST_MISSING
    return listed([*map(str, values[:_MOST_MISSING]), *[f"{more:,} more"] * (more > 0)])


def _column(name: str, values: list[Any]) -> tuple[str, str]:
    is_number = any(type(value) in (int, float) for value in values)
    return _COLUMNS.get(name, (name, "plain" if is_number else "text"))


def _means(means: Means) -> PageTable:
    rows = []
    groups = {group: x for each in reversed(means.estimates.values()) for group, x in each.items()}
    for (value, strategy), first in groups.items():
        found = [means.of(name, value, strategy) for name in means.figures]
        cells = [each and [each.mean, each.margin] for each in found]
        rows.append([value, strategy, *cells, first.samples])
    columns = [_column(means.axis, means.values), _COLUMNS["strategy"]]
    columns += [*(_COLUMNS[name] for name in means.figures), ("seeds", "number")]
    skip = int(means.axis == "strategy")
    return PageTable(columns[skip:], [row[skip:] for row in rows], pinned=2 - skip)


def _rows(table: pa.Table, axes: list[str]) -> PageTable:
    names = ["row", *(axis for axis in axes if axis != STRATEGY_AXIS), *_AFTER_THE_AXES]
    if not varies(table, "kind"):
        names.remove("kind")
    if varies(table, "code_l"):
        names.insert(names.index("symbols"), "code_l")
    cells = {name: values_of(table.slice(0, MOST_ROWS), name) for name in names}
    cells["status"] = [status or "error" for status in cells["status"]]
    shown = {
        name: values for name, values in cells.items() if any(values) or name in ("row", *axes)
    }
    columns = [_column(name, values) for name, values in shown.items()]
    return PageTable(columns, list(map(list, zip(*shown.values(), strict=True))), pinned=2)


def _missing(sweep: Sweep) -> list[str]:
    """Names each value of an axis that has no mean, with the first reason."""
    notes = []
    for axis in sweep.axes:
        if missing := never_ok(sweep.table, axis):
            rows = rows_of(sweep.table, (axis, "error", "reason"))
            why = {value: error or reason for value, error, reason in reversed(rows)}
            notes += [f"no row is ok for {axis} {x}: {why[x]}" for x in missing]
    more = len(notes) - _MOST_MISSING
    return notes[:_MOST_MISSING] + [f"no row is ok for {more:,} more values"] * (more > 0)


def _warnings(sweep: Sweep, not_ok: int) -> list[str]:
    notes = []
    if not sweep.complete:
        notes.append("the sweep is not finished; run its command again to go on")
    if not_ok:
        notes.append(f"rows that are not ok ({not_ok:,}) count in no mean; the last table has them")
    if sweep.table.num_rows > MOST_ROWS:
        notes.append(f"the last table has the first {MOST_ROWS:,} rows; the means count them all")
    return notes
