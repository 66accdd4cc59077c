"""The repair tree on the topology, with a panel for each strategy. Lengths are in points."""

import math
from collections.abc import Iterable
from statistics import median
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from meshmend.emulator.common.units import format_seconds
from meshmend.emulator.reports.drawing import PAGE_INCHES, label
from meshmend.emulator.reports.palette import BLUE, FAINT, GREY, INK, LOAD_COLOURS, MUTED, VERMILION
from meshmend.emulator.reports.run.contents import OperationReport, StrategyReport
from meshmend.emulator.reports.run.incidents import met_by
from meshmend.emulator.reports.run.layout import Map
from meshmend.emulator.reports.run.loads import Load
from meshmend.emulator.reports.wording import named
from meshmend.emulator.results.spelling import spell_least, spell_number
from meshmend.nodes.network import NS_PER_SECOND

_POINTS_PER_INCH = 72
_MARGIN, _HEAD, _FOOT, _LINE, _GUTTER = 24, 33, 9, 11, 8
_MOST_NAMES = 80
_MOST_NUMBERED_MEANS = 48
_SMALL_GRAPH = 30  # is shown whole; a larger one is cropped to its trees
_GROUND = "#FAFBFC"
_HALO = {"boxstyle": "round,pad=0.05", "fc": _GROUND, "lw": 0, "alpha": 0.8}
_PILL = {"boxstyle": "round,pad=0.22,rounding_size=0.55", "fc": "white", "lw": 0.9}
_DASHED_RING = Path.make_compound_path(*(Path.arc(at, at + 28) for at in range(0, 360, 45)))
_MARK: dict[str, Any] = {"color": VERMILION, "mfc": "none", "mew": 1.2, "ls": ""}
_MARKS: dict[str, dict[str, Any]] = {
    "crashed or cut": _MARK | {"marker": "x", "ms": 7, "mew": 1.6},
    "lost data in another operation": _MARK | {"marker": "D", "ms": 9},
    "lying": _MARK | {"marker": _DASHED_RING, "ms": 13},
    "found lying": _MARK | {"marker": "o", "ms": 13},
}
_CROSS, _LOSS, _LIE, _FOUND = _MARKS
_MARK_OF = {
    "crash": _CROSS,
    "cut": _CROSS,
    "lose": _LOSS,
    "die": _LOSS,
    "lie": _LIE,
    "accuse": _FOUND,
}
_SIDES = (1j, -1j, 1, -1, 0.8 + 0.8j, -0.8 + 0.8j, 0.8 - 0.8j, -0.8 - 0.8j)
# The most important first: diameter, face and rim.
_ROLES = {
    "target": (9.5, VERMILION, "white"),
    "helper": (8.0, BLUE, "white"),
    "other storage": (6.0, "white", BLUE),
    "relay": (5.5, MUTED, "white"),
    "other": (3.0, GREY, "none"),
}


def tree_figure(drawn: Map, operation: OperationReport) -> Figure:
    compared = operation.strategies
    columns = min(2, len(compared))
    rows = math.ceil(len(compared) / columns)
    page = PAGE_INCHES * _POINTS_PER_INCH * (1 if columns > 1 else 0.8)
    spots, size = _fit(drawn, compared, page / columns - _GUTTER)
    handles = _legend(operation)
    legend_columns = len(handles) if len(handles) <= 4 + columns else 2 + columns
    height = rows * (size.imag + _HEAD) + _FOOT + _LINE * math.ceil(len(handles) / legend_columns)
    figure = Figure(figsize=(page / _POINTS_PER_INCH, height / _POINTS_PER_INCH))
    for position, strategy in enumerate(compared):
        row, column = divmod(position, columns)
        left, top = column * page / columns + _GUTTER / 2, (row + 1) * (size.imag + _HEAD)
        box = left / page, 1 - top / height, size.real / page, size.imag / height
        _Panel(figure.add_axes(box), drawn, spots, size).draw(strategy, operation)
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=legend_columns,
        fontsize=7,
        columnspacing=0.9,
        handlelength=1.3,
        handletextpad=0.6,
        borderaxespad=0.2,
    )
    return figure


def _fit(
    drawn: Map, compared: list[StrategyReport], width: float
) -> tuple[dict[str, complex], complex]:
    """Each vertex's spot in a panel, and the panel's size."""
    places = {place.name: complex(place.x, place.y) for place in drawn.places}
    used = {end for each in compared for line in each.lines for end in line.link}
    framed = [places[name] for name in (used if used and len(places) > _SMALL_GRAPH else places)]
    xs, ys = [at.real for at in framed], [at.imag for at in framed]
    inner = width - 2 * _MARGIN
    scale = inner / (max(max(xs) - min(xs), max(ys) - min(ys)) or 1)
    size = complex(width, max(scale * (max(ys) - min(ys)), inner / 4) + 2 * _MARGIN)
    middle = complex(max(xs) + min(xs), max(ys) + min(ys)) / 2
    return {name: size / 2 + scale * (at - middle) for name, at in places.items()}, size


def _marker(role: str, *, switch: bool = False, shrink: float = 1) -> dict[str, Any]:
    diameter, face, rim = _ROLES[role]
    shape = "D" if role == "target" else "s" if switch else "o"
    sizes = {"ms": diameter * shrink, "mew": 0.9 * shrink}
    return {"marker": shape, "mfc": face, "mec": rim, "ls": "", **sizes}


def _line_style(line: Load) -> tuple[str, str]:
    """Its colour and its dashes."""
    return LOAD_COLOURS[line.kind], "-" if line.symbols or line.payload_bytes else "--"


def _legend(operation: OperationReport) -> list[Line2D]:
    names, first = {"target": operation.target_words}, operation.strategies[0].figures.strategy
    styles = {_line_style(line) for each in operation.strategies for line in each.lines}
    mean = f", mean over {operation.mean_over}" if operation.mean_over else ""
    meanings = {
        (LOAD_COLOURS["same"], "-"): f"symbols per codeword{mean}",
        (LOAD_COLOURS["fewer"], "-"): f"fewer than with {first}",
        (LOAD_COLOURS["fewer"], "--"): f"used only with {first}",
        (LOAD_COLOURS["more"], "-"): f"more than with {first}",
        (LOAD_COLOURS["unfinished"], "-"): "only in plans that did not finish",
    }
    handles = [
        Line2D([], [], label=names.get(role, role), **_marker(role, shrink=0.8))
        for role in list(_ROLES)[:-1]
    ]
    marked = {mark for each in operation.strategies for mark, _ends in _marks(each)}
    for mark in filter(marked.__contains__, _MARKS):
        handles.append(Line2D([], [], label=mark, **_MARKS[mark]))
        handles[-1].set_markersize(min(8, 0.7 * _MARKS[mark]["ms"] + 1))
    return handles + [
        Line2D([], [], label=words, color=colour, ls=dashes, lw=2.5 if dashes == "-" else 1)
        for (colour, dashes), words in meanings.items()
        if (colour, dashes) in styles
    ]


def _marks(strategy: StrategyReport) -> list[tuple[str, tuple[str, ...]]]:
    """For what was wrong at some time in the operation: its mark, and its vertex or link's ends."""
    figures = strategy.figures
    return [
        (_MARK_OF[each.kind], each.link or (each.vertex or "",))
        for each in met_by(strategy.faults, round(figures.seconds * NS_PER_SECOND))
        if not (each.kind == "lie" and each.vertex in figures.accused)
    ]


def _headline(strategy: StrategyReport, first: StrategyReport) -> tuple[str, str]:
    figures, time = strategy.figures, format_seconds(strategy.figures.seconds)
    if figures.status == "failed":
        return f"{figures.strategy}: failed", f"after {time}"
    if strategy.givers and not figures.payload_bytes:
        givers = named("operation", map(str, strategy.givers))
        return f"{figures.strategy}: rebuilt by {givers}", f"time {time}"
    title = f"{figures.strategy}: {spell_number(strategy.symbols)} symbols"
    if figures.status != "ok":
        title += f" ({figures.status})"
    elif first.figures.status == "ok" and first.symbols not in (0, strategy.symbols):
        title += f" ({strategy.symbols / first.symbols - 1:+.0%})".replace("-", "−")
    floor = "floor" if figures.floor_solved else "floor at least"
    limits = ("bound for this plan", strategy.bound), (floor, strategy.floor)
    facts = [f"{name} {spell_least(value)}" for name, value in limits if value is not None]
    return title, ", ".join([*facts, f"time {time}"])


def _least_numbered(strategy: StrategyReport) -> float:
    """Of many lines that are means over stripes, only those that stand out get a number."""
    if strategy.figures.stripes == 1 or len(strategy.lines) <= _MOST_NUMBERED_MEANS:
        return 0
    return 3 * median(line.symbols for line in strategy.lines)


def _xy(spot: complex) -> tuple[float, float]:
    return spot.real, spot.imag


class _Panel:
    def __init__(self, axes: Axes, drawn: Map, spots: dict[str, complex], size: complex) -> None:
        self._axes, self._map, self._spots, self._size = axes, drawn, spots, size
        self._taken: list[tuple[complex, complex]] = []  # boxes, as a middle and a size
        self._inked: list[complex] = []  # points along the tree, which names avoid if they can
        self._reach: dict[complex, float] = {}  # of the marks, which names stand clear of
        self._visible = [place for place in drawn.places if self._holds(spots[place.name], 0)]
        self._crowded = len(self._visible) > _MOST_NAMES
        self._shrink = 0.6 if self._crowded else 1
        axes.set(xlim=(0, size.real), ylim=(0, size.imag), xticks=[], yticks=[])
        axes.set_facecolor(_GROUND)
        axes.spines[:].set(visible=True, color=FAINT)

    def draw(self, strategy: StrategyReport, operation: OperationReport) -> None:
        title, subtitle = _headline(strategy, operation.strategies[0])
        colour = INK if strategy.figures.status == "ok" else VERMILION
        self._axes.set_title(title, fontsize=10, pad=16, color=colour)
        self._axes.text(0, self._size.imag + 5, subtitle, fontsize=7.5, color=MUTED)
        spots = [_xy(self._spots[place.name]) for place in self._map.places]
        mesh = [(spots[a], spots[b]) for a, b in self._map.edges]
        self._axes.add_collection(LineCollection(mesh, colors=FAINT, linewidths=0.6, zorder=1))
        lines = self._draw_loads(strategy, operation)
        roles = self._draw_vertices(strategy)
        self._draw_faults(strategy)
        self._write_names(roles, "target")  # first, so that it always finds room
        labelled = list(_ROLES)[: 3 if self._crowded else None]
        self._taken += [
            (self._spots[name], _ROLES[role][0] * self._shrink * (1 + 1j))
            for role in labelled
            for name in roles[role]
        ]
        if self._crowded:
            self._write_names(roles, labelled.pop(1))
        least = _least_numbered(strategy)
        for line, start, end, paired in lines[:_MOST_NAMES]:
            if line.kind != "unfinished" and line.symbols >= least:
                self._write_load(line, start, end, paired=paired)
        self._write_names(roles, *labelled[1:])

    def _draw_loads(
        self, strategy: StrategyReport, operation: OperationReport
    ) -> list[tuple[Load, complex, complex, bool]]:
        """The heaviest first: each line, its ends, and whether one runs the other way beside it."""
        every = (line.symbols for each in operation.strategies for line in each.lines)
        heaviest = max(every, default=0) or 1
        used = {line.link for line in strategy.lines}
        shrink = min(operation.line_scale, self._shrink)
        lines: list[tuple[Load, complex, complex, bool]] = []
        for line in sorted(strategy.lines, key=lambda line: -line.symbols):
            start, end = (self._spots[name] for name in line.link)
            length, paired = abs(end - start), line.link[::-1] in used
            along = (end - start) / (length or 1)
            width = shrink * (1 + 4.5 * line.symbols / heaviest)
            aside = -1j * along * (width / 2 + shrink) if paired else 0
            start, end = start + aside, end + aside
            colour, dashes = _line_style(line)
            self._plot([start, end], color=colour, lw=width, ls=dashes, solid_capstyle="butt")
            if length > 36 + 3 * width and dashes == "-":
                size = 1.8 + 0.8 * width
                # Side by side, each line has the outer half of its arrowhead.
                corners = 0, 1.6 + 1j, 1.6 if paired else 1.6 - 1j
                head = [_xy(end - along * (7 + size * at)) for at in corners]
                self._axes.add_patch(Polygon(head, color=colour, lw=0, zorder=2))
            if len(lines) < _MOST_NAMES:
                self._inked += [start + along * step for step in range(0, int(length), 4)]
            lines.append((line, start, end, paired))
        return lines

    def _draw_vertices(self, strategy: StrategyReport) -> dict[str, list[str]]:
        figures, place_of = strategy.figures, self._map.place_names()
        targets = {place_of[name] for name in (figures.target, *figures.targets)}
        helpers = {place_of[name] for name in figures.helpers}
        used = (line for line in strategy.lines if line.symbols or line.payload_bytes)
        relays = {end for line in used for end in line.link}
        roles: dict[str, list[str]] = {role: [] for role in _ROLES}
        for place in self._visible:
            name = place.name
            fits = name in targets, name in helpers, place.stores, name in relays, True
            role = next(role for role, it_fits in zip(_ROLES, fits, strict=True) if it_fits)
            roles[role].append(name)
        switches = {place.name for place in self._visible if place.switch}
        for role, names in reversed(roles.items()):
            for switch in (False, True):
                spots = [self._spots[name] for name in names if (name in switches) == switch]
                self._plot(spots, zorder=3, **_marker(role, switch=switch, shrink=self._shrink))
        return roles

    def _draw_faults(self, strategy: StrategyReport) -> None:
        place_of = self._map.place_names()
        for mark, ends in _marks(strategy):
            middle = sum(self._spots[place_of[end]] for end in ends) / len(ends)
            self._plot([middle], zorder=3.5, **_MARKS[mark])
            self._taken.append((middle, _MARKS[mark]["ms"] * (1 + 1j)))
            self._reach[middle] = max(self._reach.get(middle, 0), _MARKS[mark]["ms"] / 2 + 1.5)

    def _plot(self, spots: list[complex], **style: Any) -> None:
        self._axes.plot([at.real for at in spots], [at.imag for at in spots], **style)

    def _write_names(self, roles: dict[str, list[str]], *wanted: str) -> None:
        for role in wanted:
            bold = role in ("target", "helper")
            font = FontProperties(size=7 if bold else 6, weight="bold" if bold else "normal")
            colour = MUTED if role == "other" else INK
            gap = _ROLES[role][0] * self._shrink * (0.7 if role == "target" else 0.5) + 1.5
            for name in roles[role][:_MOST_NAMES]:
                box = _measure(text := label(name), font)
                spots = [
                    self._spots[name]
                    + side * max(gap, self._reach.get(self._spots[name], 0))
                    + complex(round(side.real) * box.real, round(side.imag) * box.imag) / 2
                    for side in _SIDES
                ]
                padded = box + 3 + 3j
                spots.sort(key=lambda at: sum(_overlap(at - ink, padded) for ink in self._inked))
                self._write(text, font, spots, box, color=colour, bbox=_HALO)

    def _write_load(self, line: Load, start: complex, end: complex, *, paired: bool) -> None:
        font = FontProperties(size=6.5, weight="bold")
        text = "→".join(spell_number(x) for x in (line.before, line.symbols) if x is not None)
        box = _measure(text, font) + 3.5 + 2.5j
        # Of two lines side by side, each has its number towards its own start.
        shares = (0.3, 0.4, 0.2) if paired else (0.5, 0.38, 0.62, 0.26)
        spots = [start + share * (end - start) for share in shares]
        # A short edge has no room on it, so its figure stands beside it.
        across = 1j * (end - start) / (abs(end - start) or 1) * (box.real / 2 + 3.5)
        if self._crowded:
            box += 8 + 8j  # figures must not hide the tree
        elif abs(end - start) < 15 + box.real * (2 if paired else 1):
            spots += [spots[0] + across * side for side in (1, -1, 1.35, -1.35)]
        self._write(text, font, spots, box, bbox=_PILL | {"ec": LOAD_COLOURS[line.kind]})

    def _write(
        self, text: str, font: FontProperties, spots: Iterable[complex], box: complex, **style: Any
    ) -> None:
        """At the first spot with room, or not at all."""
        for spot in spots:
            free = not any(_overlap(spot - at, box + size) for at, size in self._taken)
            if free and self._holds(spot, box):
                self._taken.append((spot, box))
                style.update(fontproperties=font, ha="center", va="center_baseline", zorder=4)
                self._axes.text(spot.real, spot.imag, text, **style)
                return

    def _holds(self, middle: complex, box: complex) -> bool:
        return _overlap(middle - self._size / 2, self._size - box)


def _measure(text: str, font: FontProperties) -> complex:
    width = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
    return complex(width + 1, font.get_size() + 1)


def _overlap(apart: complex, sizes: complex) -> bool:
    """Whether two boxes meet, from the distance of their middles and the sum of their sizes."""
    return 2 * abs(apart.real) < sizes.real and 2 * abs(apart.imag) < sizes.imag
