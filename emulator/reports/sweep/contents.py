"""All that the page of a sweep shows."""

import base64
import re
from collections import Counter
from functools import partial
from typing import Any

import pyarrow as pa
from msgspec import Struct

from meshmend.emulator.reports.drawing import Drawing, render
from meshmend.emulator.reports.sweep.figures import Means, all_means, means_by, sweep_figure
from meshmend.emulator.sweeps.folder.reading import Sweep
from meshmend.emulator.sweeps.statistics import STRATEGY_AXIS, baseline, with_savings

MOST_ROWS = 20_000

# The heading of each column, and how the page spells its values.
_COLUMNS = {
    "row": ("row", "plain"),
    "repeat": ("repeat", "plain"),
    "operation": ("operation", "plain"),
    "topology_nodes": ("vertices", "number"),
    "symbols": ("symbols", "number"),
    "payload_per_byte": ("moved per byte restored", "number"),
    "bound": ("bound", "number"),
    "saving": ("saving", "percent"),
    "seconds": ("time", "seconds"),
    "time_saving": ("time saved", "percent"),
    "wire_bytes": ("on the wire", "bytes"),
    "reason": ("reason", "prose"),
    "error": ("error", "prose"),
}
_AFTER_THE_AXES = ("strategy", "repeat", "operation", "target", "status", "symbols", "bound")
_LAST = ("saving", "seconds", "wire_bytes", "reason", "error")


class PageTable(Struct):
    columns: list[tuple[str, str]]
    rows: list[list[Any]]


class Chart(Struct):
    title: str
    name: str
    image: str
    remark: str
    table: PageTable


class SweepReport(Struct):
    subtitle: str
    method: str
    overall: PageTable
    charts: list[Chart]
    rows: PageTable
    warnings: list[str]


def report_sweep(sweep: Sweep) -> tuple[SweepReport, dict[str, Drawing]]:
    table = with_savings(sweep.table, sweep.axes)
    drawings: dict[str, Drawing] = {}
    charts = []
    for means in all_means(table, sweep.axes):
        heading = _COLUMNS.get(means.axis, (means.axis,))[0]
        name = "by-" + re.sub(r"[^A-Za-z0-9]+", "-", heading).strip("-")
        name += f"-{len(drawings)}" * (name in drawings)
        drawings[name] = partial(sweep_figure, means)
        image = base64.b64encode(render(drawings[name], "svg", [])).decode()
        source = f"data:image/svg+xml;base64,{image}"
        charts.append(Chart(f"By {heading}", name, source, _remark(means, sweep), _means(means)))
    statuses = Counter(status or "with an error" for status in table["status"].to_pylist())
    counts = "".join(f", {count:,} {status}" for status, count in statuses.most_common())
    method = "Means of the ok rows, with 95% confidence intervals over seeds."
    if len(table["strategy"].unique().drop_null()) > 1:
        method += f" Savings are against {baseline(table)}, pair by pair."
    report = SweepReport(
        subtitle=f"A sweep of {table.num_rows:,} rows{counts}; repeats: {sweep.repeats:,}",
        method=method,
        overall=_means(means_by(table, "strategy")),
        charts=charts,
        rows=_rows(table, sweep.axes),
        warnings=_warnings(sweep, table.num_rows - statuses["ok"]),
    )
    return report, drawings


def _remark(means: Means, sweep: Sweep) -> str:
    others = [axis for axis in sweep.axes if axis not in (means.axis, STRATEGY_AXIS)]
    varied = [axis for axis in others if len(sweep.table[axis].unique()) > 1]
    remarks = ["Bars are 95% confidence intervals." if sweep.repeats > 1 else ""]
    remarks.append(f"Each point averages over {' and '.join(varied)}." if varied else "")
    remarks.append("The table below has the names." if means.ranked else "")
    return " ".join(filter(None, remarks))


def _column(name: str, values: list[Any]) -> tuple[str, str]:
    is_number = any(type(value) in (int, float) for value in values)
    return _COLUMNS.get(name, (name, "plain" if is_number else "text"))


def _means(means: Means) -> PageTable:
    rows = []
    for (value, strategy), symbols in means.estimates[means.traffic].items():
        found = [means.of(name, value, strategy) for name in means.figures]
        cells = [each and [each.mean, each.margin] for each in found]
        rows.append([value, strategy, symbols.samples, *cells])
    columns = [_column(means.axis, means.values), ("strategy", "text"), ("seeds", "number")]
    columns += [_COLUMNS[name] for name in means.figures]
    first = int(means.axis == "strategy")
    return PageTable(columns[first:], [row[first:] for row in rows])


def _rows(table: pa.Table, axes: list[str]) -> PageTable:
    names = ["row", *(axis for axis in axes if axis != STRATEGY_AXIS), *_AFTER_THE_AXES, *_LAST]
    cells = {name: table[name].slice(0, MOST_ROWS).to_pylist() for name in names}
    shown = {
        name: values for name, values in cells.items() if any(values) or name in ("row", *axes)
    }
    columns = [_column(name, values) for name, values in shown.items()]
    return PageTable(columns, list(map(list, zip(*shown.values(), strict=True))))


def _warnings(sweep: Sweep, not_ok: int) -> list[str]:
    notes = []
    if not sweep.complete:
        notes.append("the sweep is not finished; run its command again to go on")
    if not_ok:
        notes.append(f"rows that are not ok ({not_ok:,}) count in no mean; the last table has them")
    if sweep.table.num_rows > MOST_ROWS:
        notes.append(f"the last table has the first {MOST_ROWS:,} rows; the means count them all")
    return notes
