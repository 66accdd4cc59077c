"""Storage overhead against the cost of a repair. A line leads from each code to its nines."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import ConnectionPatch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from meshmend.emulator.reports.drawing import (
    PAGE_INCHES,
    PHONE_INCHES,
    label,
    wrapped,
    write_beside,
)
from meshmend.emulator.reports.palette import BLUE, FAINT, GREY, INK, MUTED, VERMILION

Standing = Literal["the winner", "better in some way", "beaten", "other", "ruled out"]

_LOOKS: dict[Standing, dict[str, Any]] = {
    "the winner": {"marker": "D", "color": VERMILION, "ms": 7, "zorder": 5},
    "better in some way": {"marker": "o", "color": BLUE, "ms": 6, "zorder": 4},
    "other": {"marker": "o", "color": BLUE, "ms": 6, "zorder": 4},
    "beaten": {"marker": "o", "color": MUTED, "mfc": "white", "ms": 6, "zorder": 3},
    "ruled out": {"marker": "x", "color": GREY, "ms": 6, "mew": 1.4, "zorder": 3},
}
_ROW_INCHES = 0.32


class Point(NamedTuple):
    name: str
    overhead: float
    cost: float
    nines: float | None
    standing: Standing


def advice_figure(
    points: Sequence[Point], cost_words: str, min_nines: float | None, narrow: bool
) -> Figure:
    rows = sorted(points, key=lambda point: (-point.cost, point.overhead))
    height = max(2.6, 1.1 + _ROW_INCHES * len(rows)) + 0.3 * narrow
    figure = Figure(figsize=(PHONE_INCHES if narrow else PAGE_INCHES, height), layout="constrained")
    widths = [1, 0.12, 1.5] if narrow else [1, 0.1, 0.62]
    plot, gutter, names = figure.subplots(1, 3, width_ratios=widths, gridspec_kw={"wspace": 0})
    gutter.set_axis_off()
    _draw_points(plot, rows, narrow=narrow)
    plot.set_ylabel(wrapped(cost_words, 28, 2))
    _draw_nines(names, rows, min_nines, narrow=narrow)
    for row, point in enumerate(rows):
        ends = (
            (1, point.cost),
            (-0.02, row),
            plot.get_yaxis_transform(),
            names.get_yaxis_transform(),
        )
        figure.add_artist(ConnectionPatch(*ends, color=GREY, lw=0.5, in_layout=False))
    handles = [
        Line2D([], [], label=standing, ls="", **look)
        for standing, look in _LOOKS.items()
        if any(point.standing == standing for point in rows)
    ]
    if min_nines:
        handles.append(
            Line2D([], [], label=f"{min_nines:g} nines asked for", color=INK, marker="|", ls="")
        )
    figure.legend(
        handles=handles, loc="outside lower center", ncols=2 if narrow else 5, handlelength=1
    )
    return figure


def _draw_points(axes: Axes, points: Sequence[Point], *, narrow: bool) -> None:
    most = max(point.overhead for point in points)
    right = most + 0.12 * max(most - 1, 0.5)
    for point in points:
        axes.hlines(point.cost, point.overhead, right, color=GREY, lw=0.5, zorder=2)
        axes.plot(point.overhead, point.cost, clip_on=False, **_LOOKS[point.standing])
    axes.set(xlim=(1, right), ylim=(0, 1.08 * max(point.cost for point in points) or 1))
    axes.set_xlabel("Storage overhead")
    axes.xaxis.set_major_locator(MaxNLocator(3 if narrow else 7, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}×"))
    axes.grid(axis="x", color=FAINT)


def _draw_nines(
    axes: Axes, points: Sequence[Point], min_nines: float | None, *, narrow: bool
) -> None:
    most = max(min_nines or 0, *(point.nines or 0 for point in points))
    for row, point in enumerate(points):
        weight = "bold" if point.standing == "the winner" else "normal"
        style: dict[str, Any] = {"weight": weight, "fontsize": 7.5, "in_layout": False}
        name = label(point.name, 24 if narrow else 38)
        axes.text(0, row - 0.17 * (point.nines is not None), name, va="center", **style)
        if point.nines is not None:
            axes.barh(row + 0.22, point.nines, 0.26, color=_LOOKS[point.standing]["color"])
            if min_nines:
                axes.vlines(min_nines, row + 0.04, row + 0.4, color=INK, lw=1.2)
            write_beside(axes, max(point.nines, min_nines or 0), row + 0.22, f"{point.nines:.1f}")
    axes.set(xlim=(0, 1.22 * most or 1), ylim=(len(points) - 0.5, -0.5))
    axes.set_title("Nines of durability" if most else "")
    axes.set_axis_off()
