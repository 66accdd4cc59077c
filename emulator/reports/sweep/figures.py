"""Symbols, saving and time along one axis of a sweep: their means, and their chart."""

import math
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from meshmend.emulator.reports.drawing import PAGE_INCHES, label
from meshmend.emulator.reports.palette import MUTED, STRATEGY_COLOURS, STRATEGY_MARKERS
from meshmend.emulator.sweeps import statistics

MOST_NAMED = 30  # more values than this are ranked, not named

_FIGURES = ("saving", "seconds", "time_saving")
_PER_BYTE = "payload_per_byte"
_SECONDS_PER_HOUR = 3600

_MOST_JOINED = 16
_LONGEST_NAME = 44
_WIDE_RANGE = 30  # from this ratio of largest to smallest on, a scale is logarithmic


@dataclass(frozen=True)
class Means:
    axis: str
    values: list[Any]  # those with an `ok` row, in the sweep's order
    strategies: list[str]
    baseline: str | None
    traffic: str  # the figure that stands for it
    estimates: dict[
        str, dict[statistics.Group, statistics.SampleMean]
    ]  # by figure, then by (value, strategy)

    @property
    def numeric(self) -> bool:
        return self.axis != "operation" and all(type(each) in (int, float) for each in self.values)

    @property
    def ranked(self) -> bool:
        return not self.numeric and len(self.values) > MOST_NAMED

    @property
    def figures(self) -> list[str]:
        """A saving needs something to be saved against."""
        return [name for name in self.estimates if len(self.strategies) > 1 or "saving" not in name]

    def of(self, figure: str, value: object, strategy: str) -> statistics.SampleMean | None:
        if "saving" in figure and strategy == self.baseline:
            return None
        return self.estimates[figure].get((value, strategy))


def means_by(table: pa.Table, axis: str) -> Means:
    """The table has its savings already."""
    # Symbols per codeword compare only repairs of equal size.
    unlike = any(len(table[name].unique().drop_null()) > 1 for name in ("code_l", "stripes"))
    traffic = _PER_BYTE if unlike and _PER_BYTE in table.column_names else "symbols"
    by = [axis, "strategy"]
    estimates = {name: statistics.estimates_by(table, name, by) for name in (traffic, *_FIGURES)}
    values = list(dict.fromkeys(value for value, _strategy in estimates[traffic]))
    strategies = list(dict.fromkeys(strategy for _value, strategy in estimates[traffic]))
    return Means(axis, values, strategies, statistics.baseline(table), traffic, estimates)


def all_means(table: pa.Table, axes: list[str]) -> list[Means]:
    """For each axis that varies, and the graph's size and the operation if they do."""
    names = [axis for axis in axes if axis != statistics.STRATEGY_AXIS] + [
        "topology_nodes",
        "operation",
    ]
    varied = [means for axis in names if len((means := means_by(table, axis)).values) > 1]
    overall = means_by(table, "strategy")
    return varied or ([overall] if overall.values else [])


def sweep_figure(means: Means) -> Figure:
    named = not means.numeric and not means.ranked
    row_inches = 0.1 + 0.06 * len(means.strategies)
    height = 1.0 + row_inches * len(means.values) if named else 2.7
    figure = Figure(figsize=(PAGE_INCHES, height), layout="constrained")
    shown = [name for name in means.figures if name != "time_saving"]
    panels = figure.subplots(1, len(shown), sharey=named, sharex=not named)
    for axes, name in zip(panels, shown, strict=True):
        _draw_panel(axes, means, name, named=named)
    if named:
        names = [label(value, _LONGEST_NAME) for value in means.values]
        panels[0].set_yticks(range(len(names)), names)
        panels[0].set_ylim(len(names) - 0.5, -0.5)
    else:
        _label_x(panels[len(panels) // 2], means)
    handles = [Line2D([], [], label=name, ls="", **_look(name)) for name in means.strategies]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), handletextpad=0)
    return figure


def _look(strategy: str) -> dict[str, Any]:
    return {"color": STRATEGY_COLOURS[strategy], "marker": STRATEGY_MARKERS[strategy]}


def _places(means: Means, figure: str) -> dict[Any, float]:
    """Where each value stands along its axis."""
    if means.numeric:
        return {value: value for value in sorted(means.values)}
    if not means.ranked:
        return {value: row for row, value in enumerate(means.values)}

    def best(value: object) -> float:
        found = (means.of(figure, value, strategy) for strategy in means.strategies)
        return max((each.mean for each in found if each), default=-math.inf)

    return {value: rank for rank, value in enumerate(sorted(means.values, key=best), 1)}


def _label_x(axes: Axes, means: Means) -> None:
    if means.ranked:
        count = f"{len(means.values):,} values of {label(means.axis)}"
        axes.set_xlabel(f"{count}, ranked afresh in each panel")
        return
    axes.set_xlabel("vertices" if means.axis == "topology_nodes" else label(means.axis))
    if _is_wide(means.values):
        axes.set_xscale("log")
        _plain_log(axes.xaxis, means.values)
    else:
        whole = all(isinstance(value, int) for value in means.values)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=whole))


def _is_wide(values: list[float]) -> bool:
    return bool(values) and 0 < _WIDE_RANGE * min(values) <= max(values)


def _plain_log(axis: Axis, values: list[float]) -> None:
    """The usual labels of a logarithmic scale are formulas, which are turned off."""
    few_decades = max(values) < 300 * min(values)
    axis.set_major_locator(LogLocator(subs=(1, 3) if few_decades else (1,), numticks=5))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _title(means: Means, name: str) -> tuple[str, float]:
    """With the factor that brings the figure to the title's unit."""
    if name == "symbols":
        return "Symbols per codeword", 1
    if name == _PER_BYTE:
        return "Bytes moved per byte restored", 1
    if name == "saving":
        return f"Saving against {means.baseline} (%)", 100
    longest = max(each.mean for each in means.estimates[name].values())
    if longest >= 2 * _SECONDS_PER_HOUR:
        return "Time (h)", 1 / _SECONDS_PER_HOUR
    unit, factor = ("s", 1) if longest >= 10 else ("ms", 1e3) if longest >= 1e-3 else ("µs", 1e6)
    return f"Time ({unit})", factor


def _draw_panel(axes: Axes, means: Means, name: str, *, named: bool) -> None:
    title, factor = _title(means, name)
    places = _places(means, name)
    crowded = len(places) > MOST_NAMED
    joined = means.numeric and len(places) <= _MOST_JOINED
    drawn = []
    for position, strategy in enumerate(means.strategies):
        found = [
            (at, each) for value, at in places.items() if (each := means.of(name, value, strategy))
        ]
        heights = [factor * each.mean for _at, each in found]
        margins = [factor * (each.margin or 0) for _at, each in found]
        # Strategies often tie, so they stand apart, or else the later one is smaller and on top.
        offset = (position - (len(means.strategies) - 1) / 2) * 0.7 / len(means.strategies)
        spots = [at + offset * (named and means.axis != "strategy") for at, _each in found]
        size = 4 if named else (3 if crowded else 5) * 0.8**position
        style = _look(strategy)
        style.update(ms=size, mew=0, lw=1, ls="-" * joined, elinewidth=0.5 if crowded else 0.9)
        style["ecolor"] = to_rgba(style["color"], 0.2 if crowded else 1)
        if named:
            axes.errorbar(heights, spots, xerr=margins, **style)
        else:
            axes.errorbar(spots, heights, yerr=margins, **style)
        drawn += heights
    axes.set_title(title)
    axes.grid(axis="x" if named else "y")
    axis, set_limits = (axes.xaxis, axes.set_xlim) if named else (axes.yaxis, axes.set_ylim)
    if name != "saving" and _is_wide(drawn):
        (axes.set_xscale if named else axes.set_yscale)("log")
        set_limits(min(drawn) / 1.5, max(drawn) * 2)
        _plain_log(axis, drawn)
    else:
        (axes.axvline if named else axes.axhline)(0, color=MUTED, lw=0.6, zorder=1)
        axis.set_major_locator(MaxNLocator(4 if named else 6, steps=[1, 2, 5, 10]))
        if name != "saving":  # a wide interval may reach below what is possible
            set_limits(0, None)
