"""A sweep's summary, for the terminal and as JSON."""

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from meshmend.emulator import terminal
from meshmend.emulator.sweeps.axes import label
from meshmend.emulator.sweeps.folder import SWEEP_FORMAT, Sweep
from meshmend.emulator.sweeps.statistics import (
    STRATEGY_AXIS,
    baseline,
    estimates_by,
    with_savings,
)
from meshmend.emulator.terminal import plain
from meshmend.emulator.units import format_time
from meshmend.nodes.network import NS_PER_SECOND

Summary = dict[str, Any]

_MOST_LINES = 48
_MOST_MESSAGES = 3
_PARTICULARS = re.compile(r"\b\d[\d,.]*|'[^']*'")


def _percent(share: float) -> str:
    return f"{share:.1%}"


def _amount(number: float) -> str:
    return f"{number:,.2f}"


_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "symbols": ("symbols", _amount),
    "symbols_per_lost_row": ("per lost row", _amount),
    "saving": ("saving", _percent),
    "seconds": ("time", lambda seconds: format_time(seconds * NS_PER_SECOND)),
    "time_saving": ("time saved", _percent),
}


def summarise(sweep: Sweep) -> Summary:
    table = with_savings(sweep.table, sweep.axes)
    by, averaged = _grouping(sweep)
    estimates = {name: estimates_by(table, name, by) for name in _FIGURES}
    statuses = table["status"].to_pylist()
    keys = list(zip(*(table[name].to_pylist() for name in by), strict=True))
    ok = Counter(key for key, status in zip(keys, statuses, strict=True) if status == "ok")
    return {
        "format": SWEEP_FORMAT,
        "rows": table.num_rows,
        "ok": ok.total(),
        "errors": table.num_rows - table["error"].null_count,
        "failed": statuses.count("failed"),
        "corrupt": statuses.count("corrupt"),
        "axes": sweep.axes,
        "repeats": sweep.repeats,
        "baseline": baseline(table),
        "averaged_over": averaged,
        "groups": [
            {"by": dict(zip(by, key, strict=True)), "rows": rows, "ok": ok[key]}
            | {name: estimates[name].get(key) for name in _FIGURES}
            for key, rows in Counter(keys).items()
        ],
    }


def _grouping(sweep: Sweep) -> tuple[list[str], list[str]]:
    """The columns to group by, and the axes that are averaged over so that the lines fit."""
    axes = [axis for axis in sweep.axes if axis != STRATEGY_AXIS]
    sizes = {name: len(sweep.table[name].unique()) for name in (*axes, "operation", "strategy")}
    by = [name for name, size in sizes.items() if size > 1 or name == "strategy"]
    averaged = []
    while math.prod(sizes[name] for name in by) > _MOST_LINES and by[0] in axes:
        averaged.append(max((name for name in by if name in axes), key=sizes.__getitem__))
        by.remove(averaged[-1])
    return by, averaged


def print_summary(summary: Summary) -> None:
    console, groups = terminal.console(), summary["groups"]
    kinds = {"ok": "ok", "failed": "failed", "corrupt": "corrupt", "errors": "with an error"}
    counts = ", ".join(f"{summary[key]:,} {words}" for key, words in kinds.items() if summary[key])
    console.print(f"{summary['rows']:,} rows: {counts}\n", style="bold")
    by = list(groups[0]["by"])
    rivals = len({group["by"]["strategy"] for group in groups}) > 1
    shown = {
        name: figure
        for name, figure in _FIGURES.items()
        if (rivals or "saving" not in name)
        and (name != "symbols_per_lost_row" or any(a.startswith("code") for a in summary["axes"]))
    }
    table = terminal.table(*map(plain, by), "ok", *(x for x, _ in shown.values()), left=len(by))
    for group in groups:
        is_baseline = group["by"]["strategy"] == summary["baseline"]
        table.add_row(
            *(plain(label(value)) for value in group["by"].values()),
            f"{group['ok']:,}" + (f"/{group['rows']:,}" if group["ok"] < group["rows"] else ""),
            *(
                _interval(None if is_baseline and "saving" in name else group[name], spell)
                for name, (_heading, spell) in shown.items()
            ),
        )
    console.print(table)
    notes = ["Means of the ok rows, ± the 95% confidence interval over seeds."]
    if rivals:
        notes.append(f"Savings are against {summary['baseline']}, pair by pair.")
    if summary["averaged_over"]:
        notes.append(f"Each line averages over {plain(' and '.join(summary['averaged_over']))}.")
    console.print("", *notes, sep="\n")


def _interval(estimate: Any, spell: Callable[[float], str]) -> str:
    if estimate is None:
        return "-"
    margin = "" if estimate.margin is None else f" ± {spell(estimate.margin)}"
    return spell(estimate.mean) + margin


def warn_of_rows(sweep: Sweep) -> None:
    """The commonest few kinds of message in each column, each by its first example."""
    for column in ("warning", "reason", "error"):
        messages = sweep.table[column].to_pylist()
        kinds = [message and _PARTICULARS.sub("", message) for message in messages]
        counts = Counter(filter(None, kinds))
        for kind, count in counts.most_common(_MOST_MESSAGES):
            first = kinds.index(kind)
            more = f" and {count - 1:,} like it" if count > 1 else ""
            terminal.warn(f"row {sweep.table['row'][first]}{more}: {messages[first]}")
        if rest := sum(count for _kind, count in counts.most_common()[_MOST_MESSAGES:]):
            terminal.warn(f"{rest:,} other rows have a message in the column {column}")
