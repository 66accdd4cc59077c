"""The chart of a sweep's means along one axis, with a panel for each figure."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from meshmend.emulator.reports.drawing import (
    PAGE_INCHES,
    PHONE_INCHES,
    label,
    time_unit,
    wrapped,
    write_beside,
)
from meshmend.emulator.reports.palette import (
    INK,
    MUTED,
    STRATEGY_COLOURS,
    STRATEGY_MARKERS,
    VERMILION,
)
from meshmend.emulator.reports.sweep.means import MOST_NAMED, READ_TIMES, Means
from meshmend.emulator.reports.wording import three_digits
from meshmend.emulator.sweeps.statistics import SampleMean
from meshmend.nodes.network import NS_PER_SECOND

_MOST_JOINED = 16
_WIDE_RANGE = 30  # from this ratio of largest to smallest on, a scale is logarithmic
_LOGARITHMIC = "logarithmic scale"
_FLOOR: dict[str, Any] = {"color": INK, "ms": 7, "mew": 1.2, "ls": ""}
_TITLES = {
    "symbols": "Symbols\nper codeword",
    "bytes_per_byte": "Bytes moved\nper byte restored",
    "rack_bytes_per_byte": "Bytes between racks\nper byte restored",
    "site_bytes_per_byte": "Bytes between sites\nper byte restored",
    "cost_per_gib": "Cost\nper GiB restored",
    "seconds": "Time ({unit})",
    "seconds_per_gib": "Time ({unit})\nper GiB restored",
    **{name: name.replace("_read_", " reads,\n").capitalize() + " ({unit})" for name in READ_TIMES},
}


def sweep_figure(means: Means, narrow: bool = False) -> Figure:
    named = not means.numeric and not means.ranked
    shown = [name for name in means.figures if name not in ("time_saving", "floor")]
    if named:
        figure, panels = _named_panels(means, len(shown), 0.06, narrow=narrow)
    else:
        size = (PHONE_INCHES, 0.6 + 1.8 * len(shown)) if narrow else (PAGE_INCHES, 2.7)
        figure = Figure(figsize=size, layout="constrained")
        grid = (len(shown), 1) if narrow else (1, len(shown))
        panels = list(figure.subplots(*grid, sharex=True, squeeze=False).flat)
    for axes, name in zip(panels, shown, strict=True):
        _draw_panel(axes, means, name, named=named)
    if not named:
        _label_x(panels[-1:] if narrow else panels, means, narrow=narrow)
    handles = [Line2D([], [], label=name, ls="", **_look(name)) for name in means.strategies]
    if "floor" in means.figures:
        handles.append(Line2D([], [], label="floor", marker="|" if named else "_", **_FLOOR))
    _add_legend(figure, handles, narrow=narrow)
    return figure


def codes_figure(means: Means, case: str, averaged: list[str], narrow: bool = False) -> Figure:
    """Bars from zero, each with its number, so that a third looks like a third."""
    if means.ranked:
        return sweep_figure(means, narrow)
    figure, panels = _named_panels(means, len(means.figures), 0.15, narrow=narrow)
    thickness = 0.76 / len(means.strategies)
    for axes, name in zip(panels, means.figures, strict=True):
        title, factor = _title(means, name)
        longest = 0.0
        for (value, strategy), each in means.estimates[name].items():
            row = (
                means.values.index(value)
                - 0.38
                + thickness * (means.strategies.index(strategy) + 0.5)
            )
            mean, margin = factor * each.mean, factor * (each.margin or 0)
            colour, bars = STRATEGY_COLOURS[strategy], {"lw": 0.8, "ecolor": INK}
            axes.barh(row, mean, 0.9 * thickness, color=colour, xerr=margin or None, error_kw=bars)
            write_beside(axes, mean + margin, row, three_digits(mean))
            longest = max(longest, mean + margin)
        room = 1.25 if narrow else 1.1 + 0.12 * len(panels)  # for the numbers
        axes.set(title=title, xticks=[], xlim=(0, room * longest or 1))
        axes.spines["bottom"].set_visible(False)
    handles = [Line2D([], [], label=x, lw=6, color=STRATEGY_COLOURS[x]) for x in means.strategies]
    over = f"mean over {', '.join(averaged)}" if averaged else ""
    note = "; ".join(filter(None, (case, over)))
    _add_legend(figure, handles, wrapped(note, 48 if narrow else 110, 2), narrow=narrow)
    return figure


def _named_panels(
    means: Means, count: int, strategy_inches: float, *, narrow: bool
) -> tuple[Figure, list[Axes]]:
    """Panels with a row for each value: side by side, or one under another."""
    values = [*means.values, *means.missing[:MOST_NAMED]]
    names = [wrapped(value, 16 if narrow else 22, 3 if narrow else 2) for value in values]
    lines = max(name.count("\n") + 1 for name in names)
    rows = len(names) * max(0.1 + strategy_inches * len(means.strategies), 0.04 + 0.13 * lines)
    size = (PHONE_INCHES, 0.4 + count * (0.6 + rows)) if narrow else (PAGE_INCHES, 1.0 + rows)
    figure = Figure(figsize=size, layout="constrained")
    grid = (count, 1) if narrow else (1, count)
    panels = list(figure.subplots(*grid, sharey=True, squeeze=False).flat)
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    for axes in panels if narrow else panels[:1]:
        for row in range(len(means.values), len(values)):
            place = axes.get_yaxis_transform()
            axes.text(0.04, row, "no ok row", transform=place, va="center", color=VERMILION)
    return figure, panels


def _add_legend(figure: Figure, handles: list[Line2D], title: str = "", *, narrow: bool) -> None:
    columns = min(3, len(handles)) if narrow else len(handles)
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, handlelength=0.8, title=title
    )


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


def _label_x(panels: list[Axes], means: Means, *, narrow: bool) -> None:
    axes = panels[len(panels) // 2]  # they share their scale
    if means.ranked:
        count = f"{len(means.values):,} values of {label(means.axis)}"
        axes.set_xlabel(
            ("\n" if narrow else " ").join((f"{count},", "ranked afresh in each panel"))
        )
        return
    name = "vertices" if means.axis == "topology_nodes" else label(means.axis)
    for each in panels:
        each.set_xlabel(name + f"\n{_LOGARITHMIC}" * _is_wide(means.values))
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


def _on_one_scale(means: Means, name: str) -> list[SampleMean]:
    """The panels of reads are there to be compared with each other."""
    names = means.figures if name in READ_TIMES else [name]
    return [each for figure in names for each in means.estimates[figure].values()]


def _title(means: Means, name: str) -> tuple[str, float]:
    """With the factor that brings the figure to the title's unit."""
    if name == "saving":
        return f"Saving\nagainst {means.baseline} (%)", 100
    if name == "above_floor":
        return "Symbols above\nthe floor (%)", 100
    if "{unit}" not in _TITLES[name]:
        return _TITLES[name], 1
    scale, unit = time_unit(NS_PER_SECOND * max(x.mean for x in _on_one_scale(means, name)))
    return _TITLES[name].format(unit=unit), NS_PER_SECOND / scale


def _draw_floor(axes: Axes, means: Means, places: dict[Any, float], *, named: bool) -> list[float]:
    """Every strategy has the same floor."""
    floors = {places[value]: each.mean for (value, _), each in means.estimates["floor"].items()}
    spots, heights = list(floors), list(floors.values())
    axes.plot(
        *((heights, spots) if named else (spots, heights)), marker="|" if named else "_", **_FLOOR
    )
    return heights


def _draw_panel(axes: Axes, means: Means, name: str, *, named: bool) -> None:
    title, factor = _title(means, name)
    places = _places(means, name)
    crowded = len(places) > MOST_NAMED
    joined = means.numeric and len(places) <= _MOST_JOINED
    floored = name == "symbols" and "floor" in means.figures
    drawn = [factor * each.mean for each in _on_one_scale(means, name)]
    drawn += _draw_floor(axes, means, places, named=named) if floored else []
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
            points = axes.errorbar(heights, spots, xerr=margins, **style)
        else:
            points = axes.errorbar(spots, heights, yerr=margins, **style)
        points.lines[0].set(clip_on=False, in_layout=False)  # a mean of 0 lies on the axis
    axes.set_title(title)
    axes.grid(axis="x" if named else "y")
    axis, set_limits = (axes.xaxis, axes.set_xlim) if named else (axes.yaxis, axes.set_ylim)
    if name != "saving" and _is_wide(drawn):
        (axes.set_xscale if named else axes.set_yscale)("log")
        set_limits(min(drawn) / 1.5, max(drawn) * 2)
        _plain_log(axis, drawn)
        axis.set_label_text(_LOGARITHMIC)
    else:
        (axes.axvline if named else axes.axhline)(0, color=MUTED, lw=0.6, zorder=1)
        axis.set_major_locator(MaxNLocator(4 if named else 6, steps=[1, 2, 5, 10]))
        if name != "saving":  # a wide interval may reach below what is possible
            top = max(x.mean + (x.margin or 0) for x in _on_one_scale(means, name))
            set_limits(0, 1.08 * factor * top or None)
