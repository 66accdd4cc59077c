"""Storage overhead against the cost of a repair. The ranking and the nines stand beside it."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from meshmend.emulator.durability.result import format_nines
from meshmend.emulator.reports.drawing import (
    PAGE_INCHES,
    PHONE_INCHES,
    label,
    wrapped,
    write_beside,
)
from meshmend.emulator.reports.palette import BLUE, GREY, INK, MUTED, VERMILION

Standing = Literal["the winner", "better in some way", "beaten", "other", "ruled out"]

_LOOKS: dict[Standing, dict[str, Any]] = {
    "the winner": {"marker": "D", "color": VERMILION, "ms": 7, "zorder": 5},
    "better in some way": {"marker": "o", "color": BLUE, "ms": 6, "zorder": 4},
    "other": {"marker": "o", "color": BLUE, "ms": 6, "zorder": 4},
    "beaten": {"marker": "o", "color": MUTED, "mfc": "white", "ms": 6, "zorder": 3},
    "ruled out": {"marker": "x", "color": GREY, "ms": 6, "mew": 1.4, "zorder": 3},
}
_ROW_INCHES = 0.3
_MARK_POINTS = 6


class Point(NamedTuple):
    name: str
    overhead: float
    cost: float
    nines: float | None
    standing: Standing


def advice_figure(
    points: Sequence[Point], cost_words: str, min_nines: float | None, narrow: bool
) -> Figure:
    """`points` are in the order of the ranking."""
    rows_inches = _ROW_INCHES * len(points)
    if narrow:
        figure = Figure(figsize=(PHONE_INCHES, 4.0 + rows_inches), layout="constrained")
        plot, ranking = figure.subplots(2, 1, height_ratios=[2.7, rows_inches])
    else:
        figure = Figure(figsize=(PAGE_INCHES, max(2.8, 0.9 + rows_inches)), layout="constrained")
        plot, ranking = figure.subplots(1, 2, width_ratios=[1, 0.66])
    _draw_points(plot, points)
    plot.set_ylabel(wrapped(cost_words, 30, 2))
    _draw_ranking(ranking, points, min_nines)
    handles = [
        Line2D([], [], label=standing, ls="", **look)
        for standing, look in _LOOKS.items()
        if any(point.standing == standing for point in points)
    ]
    if min_nines:
        asked = f"{min_nines:g} nines asked for"
        handles.append(Line2D([], [], label=asked, color=INK, marker="|", ls=""))
    columns = 2 if narrow else 5
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=1)
    figure.draw_without_rendering()  # the numbers need to know where the points are
    _number_points(plot, points, 72 / figure.dpi)
    return figure


def _draw_points(axes: Axes, points: Sequence[Point]) -> None:
    for point in points:
        axes.plot(point.overhead, point.cost, clip_on=False, **_LOOKS[point.standing])
    most = max(point.overhead for point in points)
    axes.set_xlim(1, most + 0.15 * max(most - 1, 0.5))
    axes.set_ylim(0, 1.08 * max(point.cost for point in points) or 1)
    axes.set_xlabel("Storage overhead")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}×"))
    axes.grid()


def _number_points(axes: Axes, points: Sequence[Point], points_per_pixel: float) -> None:
    """Marks that overlap share one label, which goes where it has most room."""
    groups: list[dict[int, complex]] = []
    for place, point in enumerate(points, 1):
        x, y = axes.transData.transform((point.overhead, point.cost))
        spot = points_per_pixel * complex(x, y)
        near = (x for x in groups if any(abs(spot - other) < _MARK_POINTS for other in x.values()))
        if (group := next(near, None)) is None:
            groups.append(group := {})
        group[place] = spot
    taken = [spot for group in groups for spot in group.values()]
    left, right = points_per_pixel * axes.bbox.intervalx
    for group in groups:
        text, middle = ", ".join(map(str, group)), sum(group.values()) / len(group)
        half = 2.3 * len(text)
        sides = [middle + offset for offset in (half + 6, -half - 6, 11j, -11j)]
        sides = [side for side in sides if left + half <= side.real <= right - half] or sides
        others = [spot for spot in taken if spot not in group.values()]
        rooms = [min([half + 9, *(abs(side - other) for other in others)]) for side in sides]
        spot = sides[rooms.index(max(rooms))]
        taken.append(spot)
        first = next(iter(group))
        anchor, away = (points[first - 1].overhead, points[first - 1].cost), spot - group[first]
        style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "in_layout": False}
        axes.annotate(text, anchor, (away.real, away.imag), textcoords="offset points", **style)


def _draw_ranking(axes: Axes, points: Sequence[Point], min_nines: float | None) -> None:
    most = max(min_nines or 0, *(point.nines or 0 for point in points))
    for row, point in enumerate(points):
        weight = "bold" if point.standing == "the winner" else "normal"
        name = f"{row + 1}. {label(point.name, 36)}"
        style: dict[str, Any] = {"weight": weight, "va": "center", "in_layout": False}
        axes.text(0, row if point.nines is None else row - 0.19, name, **style)
        if point.nines is not None:
            colour = _LOOKS[point.standing]["color"]
            axes.barh(row + 0.22, point.nines, 0.26, color=colour)
            if min_nines:
                axes.vlines(min_nines, row + 0.04, row + 0.4, color=INK, lw=1.2)
            end = max(point.nines, min_nines or 0)
            write_beside(axes, end, row + 0.22, format_nines(point.nines))
    axes.set(xlim=(0, 1.22 * most or 1), ylim=(len(points) - 0.5, -0.5))
    axes.set_title("The ranking, with nines of durability" if most else "The ranking")
    axes.set_axis_off()
