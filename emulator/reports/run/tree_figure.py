"""The repair tree on the topology, with a panel for each strategy. Lengths are in points."""

import math
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.textpath import text_to_path

from meshmend.emulator.common.units import format_number, format_seconds
from meshmend.emulator.reports.drawing import PAGE_INCHES, label
from meshmend.emulator.reports.palette import BLUE, FAINT, GREY, INK, MUTED, ORANGE, SKY, VERMILION
from meshmend.emulator.reports.run.contents import OperationReport, RunReport
from meshmend.emulator.results.result import EdgeLoad, Operation

_POINTS_PER_INCH = 72
_MARGIN, _HEAD, _FOOT, _GUTTER = 24, 33, 20, 8
_MOST_NAMES = 80
_SMALL_GRAPH = 30  # is shown whole; a larger one is cropped to its trees
_GROUND = "#FAFBFC"
_HALO = {"boxstyle": "round,pad=0.05", "fc": _GROUND, "lw": 0, "alpha": 0.8}
_PILL = {"boxstyle": "round,pad=0.22,rounding_size=0.55", "fc": "white", "lw": 0.9}
_SIDES = (1j, -1j, 1, -1, 0.8 + 0.8j, -0.8 + 0.8j, 0.8 - 0.8j, -0.8 - 0.8j)
# The most important first: diameter, face and rim.
_ROLES = {
    "target": (9.5, VERMILION, "white"),
    "helper": (8.0, BLUE, "white"),
    "other storage": (6.0, "white", BLUE),
    "relay": (5.5, MUTED, "white"),
    "other": (3.0, GREY, "none"),
}


def tree_figure(report: RunReport, operation: OperationReport) -> Figure:
    compared = [each.figures for each in operation.strategies]
    columns = min(2, len(compared))
    rows = math.ceil(len(compared) / columns)
    page = PAGE_INCHES * _POINTS_PER_INCH * (1 if columns > 1 else 0.8)
    spots, size = _fit(report, compared, page / columns - _GUTTER)
    height = rows * (size.imag + _HEAD) + _FOOT
    figure = Figure(figsize=(page / _POINTS_PER_INCH, height / _POINTS_PER_INCH))
    colours = set()
    for position, figures in enumerate(compared):
        row, column = divmod(position, columns)
        left, top = column * page / columns + _GUTTER / 2, (row + 1) * (size.imag + _HEAD)
        box = left / page, 1 - top / height, size.real / page, size.imag / height
        colours |= _Panel(figure.add_axes(box), report, spots, size).draw(figures, compared)
    figure.legend(
        handles=_legend(compared[0], colours),
        loc="lower center",
        ncols=7,
        fontsize=7,
        columnspacing=0.9,
        handlelength=1.3,
        handletextpad=0.6,
        borderaxespad=0.2,
    )
    return figure


def _fit(
    report: RunReport, compared: list[Operation], width: float
) -> tuple[dict[str, complex], complex]:
    """Each vertex's spot in a panel, and the panel's size."""
    places = {place.name: complex(place.x, place.y) for place in report.places}
    used = {end for each in compared for edge in each.edges for end in (edge.source, edge.target)}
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


def _legend(first: Operation, colours: set[str]) -> list[Line2D]:
    names = {"target": "collector" if first.kind == "retrieve" else "to repair"}
    lines = {
        SKY: "symbols per codeword",
        ORANGE: f"fewer than with {first.strategy}",
        GREY: "abandoned",
    }
    return [
        Line2D([], [], label=names.get(role, role), **_marker(role, shrink=0.8))
        for role in list(_ROLES)[:-1]
    ] + [
        Line2D([], [], label=words, color=colour, lw=1.2 if colour == GREY else 3)
        for colour, words in lines.items()
        if colour in colours
    ]


def _headline(figures: Operation, first: Operation) -> tuple[str, str]:
    time = format_seconds(figures.seconds)
    if figures.status == "failed":
        return f"{figures.strategy}: failed", f"after {time}"
    title = f"{figures.strategy}: {format_number(figures.symbols)} symbols"
    if figures.status != "ok":
        title += f" ({figures.status})"
    elif first.status == "ok" and first.symbols not in (0, figures.symbols):
        title += f" ({figures.symbols / first.symbols - 1:+.0%})".replace("-", "−")
    if figures.bound is None:
        return title, f"time {time}"
    return title, f"bound for this plan {format_number(figures.bound)}, time {time}"


def _xy(spot: complex) -> tuple[float, float]:
    return spot.real, spot.imag


class _Panel:
    def __init__(
        self, axes: Axes, report: RunReport, spots: dict[str, complex], size: complex
    ) -> None:
        self._axes, self._report, self._spots, self._size = axes, report, spots, size
        self._taken: list[tuple[complex, complex]] = []  # boxes, as a middle and a size
        self._inked: list[complex] = []  # points along the tree, which names avoid if they can
        self._visible = [place for place in report.places if self._holds(spots[place.name], 0)]
        self._crowded = len(self._visible) > _MOST_NAMES
        self._shrink = 0.6 if self._crowded else 1
        axes.set(xlim=(0, size.real), ylim=(0, size.imag), xticks=[], yticks=[])
        axes.set_facecolor(_GROUND)
        axes.spines[:].set(visible=True, color=FAINT)

    def draw(self, figures: Operation, compared: list[Operation]) -> set[str]:
        """Returns the colours of its edges."""
        title, subtitle = _headline(figures, compared[0])
        self._axes.set_title(title, fontsize=10, pad=16)
        self._axes.text(0, self._size.imag + 5, subtitle, fontsize=7.5, color=MUTED)
        spots = [_xy(self._spots[place.name]) for place in self._report.places]
        mesh = [(spots[a], spots[b]) for a, b in self._report.edges]
        self._axes.add_collection(LineCollection(mesh, colors=FAINT, linewidths=0.6, zorder=1))
        lines = self._draw_loads(figures, compared)
        roles = self._draw_vertices(figures)
        self._write_names(roles, "target")  # first, so that it always finds room
        named = list(_ROLES)[: 3 if self._crowded else None]
        self._taken += [
            (self._spots[name], _ROLES[role][0] * self._shrink * (1 + 1j))
            for role in named
            for name in roles[role]
        ]
        if self._crowded:
            self._write_names(roles, named.pop(1))
        for edge, start, end, colour in lines[:_MOST_NAMES]:
            if edge.symbols:
                self._write_load(edge, start, end, colour)
        self._write_names(roles, *named[1:])
        return {colour for *_line, colour in lines}

    def _draw_loads(
        self, figures: Operation, compared: list[Operation]
    ) -> list[tuple[EdgeLoad, complex, complex, str]]:
        heaviest = max((edge.symbols for each in compared for edge in each.edges), default=0) or 1
        before = {(edge.source, edge.target): edge.symbols for edge in compared[0].edges}
        used = {(edge.source, edge.target): edge for edge in figures.edges if edge.payload_bytes}
        lines: list[tuple[EdgeLoad, complex, complex, str]] = []
        for link, edge in sorted(used.items(), key=lambda item: -item[1].symbols):
            start, end = (self._spots[name] for name in link)
            length = abs(end - start)
            along = (end - start) / (length or 1)
            width = self._shrink * (1 + 4.5 * edge.symbols / heaviest)
            aside = -1j * along * (width / 2 + 0.5) * (link[::-1] in used)
            start, end = start + aside, end + aside
            colour, dashes = GREY, "--"
            if edge.symbols:
                colour, dashes = ORANGE if edge.symbols < before.get(link, 0) else SKY, "-"
            self._plot([start, end], color=colour, lw=width, ls=dashes, solid_capstyle="butt")
            if length > 36 + 3 * width:
                size = 1.8 + 0.8 * width
                head = [_xy(end - along * (7 + size * at)) for at in (0, 1.6 + 1j, 1.6 - 1j)]
                self._axes.add_patch(Polygon(head, color=colour, lw=0, zorder=2))
            if len(lines) < _MOST_NAMES:
                self._inked += [start + along * step for step in range(0, int(length), 4)]
            lines.append((edge, start, end, colour))
        return lines

    def _draw_vertices(self, figures: Operation) -> dict[str, list[str]]:
        relays = {end for edge in figures.edges for end in (edge.source, edge.target)}
        roles: dict[str, list[str]] = {role: [] for role in _ROLES}
        for place in self._visible:
            name = place.name
            lost = name == figures.target or name in figures.targets
            facts = lost, name in figures.helpers, place.stores, name in relays
            roles[list(_ROLES)[(*facts, True).index(True)]].append(name)
        switches = {place.name for place in self._visible if place.switch}
        for role, names in reversed(roles.items()):
            for switch in (False, True):
                spots = [self._spots[name] for name in names if (name in switches) == switch]
                self._plot(spots, zorder=3, **_marker(role, switch=switch, shrink=self._shrink))
        return roles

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
                    + side * gap
                    + complex(round(side.real) * box.real, round(side.imag) * box.imag) / 2
                    for side in _SIDES
                ]
                padded = box + 3 + 3j
                spots.sort(key=lambda at: sum(_overlap(at - ink, padded) for ink in self._inked))
                self._write(text, font, spots, box, color=colour, bbox=_HALO)

    def _write_load(self, edge: EdgeLoad, start: complex, end: complex, colour: str) -> None:
        font, text = FontProperties(size=6.5, weight="bold"), format_number(edge.symbols)
        box = _measure(text, font) + 3.5 + 2.5j
        spots = [start + share * (end - start) for share in (0.5, 0.38, 0.62, 0.26)]
        # A short edge has no room on it, so its figure stands beside it.
        across = 1j * (end - start) / (abs(end - start) or 1) * (box.real / 2 + 3.5)
        if self._crowded:
            box += 8 + 8j  # figures must not hide the tree
        elif abs(end - start) < 25:
            spots += [spots[0] + across * side for side in (1, -1, 1.35, -1.35)]
        self._write(text, font, spots, box, bbox=_PILL | {"ec": colour})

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
