"""A run's figures for a paper."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from meshmend.emulator.common.units import format_size, format_time
from meshmend.emulator.reports.drawing import PAGE_INCHES, Drawing, label, time_unit, write_beside
from meshmend.emulator.reports.palette import CAUSE_COLOURS, INK, SKY, STRATEGY_COLOURS, VERMILION
from meshmend.emulator.reports.run.contents import OperationReport, RunReport, StrategyReport
from meshmend.emulator.reports.run.loads import Load
from meshmend.emulator.reports.run.reads_figure import reads_figure
from meshmend.emulator.reports.run.recovery_figures import degraded_figure, racks_figure
from meshmend.emulator.reports.run.replay import BINS, Replay
from meshmend.emulator.reports.run.tree_figure import tree_figure
from meshmend.emulator.reports.wording import spell_number
from meshmend.emulator.results.result import Operation
from meshmend.nodes.network import NS_PER_SECOND, Edge

_BAR = 0.6
_LETTERS_ACROSS = 90  # of a fault's label, in the narrowest timeline
_FAULT_WORDS = {"lose": "loss", "die": "loss", "rebuild": "rebuilt", "accuse": "liar found"}
_FAULT_LABEL: dict[str, Any] = {
    "textcoords": "offset points",
    "va": "top",
    "fontsize": 6.5,
    "color": VERMILION,
    "bbox": {"fc": "white", "lw": 0, "alpha": 0.8, "pad": 0.5},
}
_BOUND: dict[str, Any] = {"color": INK, "marker": "|", "ms": 11, "mew": 1.8, "ls": ""}
_FLOOR: dict[str, Any] = {"color": VERMILION, "marker": "^", "ms": 6, "mec": "white", "ls": ""}


def run_figures(report: RunReport) -> dict[str, Drawing]:
    drawings: dict[str, Drawing] = {}
    for operation in report.operations:
        ending = f"-{operation.number}" if len(report.operations) > 1 else ""
        drawings[f"tree{ending}"] = partial(tree_figure, report.map, operation)
        drawings[f"strategies{ending}"] = partial(_strategies, operation)
        if any(each.replay and each.replay.lanes for each in operation.strategies):
            drawings[f"timeline{ending}"] = partial(_timeline, operation)
        if operation.strategies[0].recovery:
            drawings[f"recovery{ending}"] = partial(degraded_figure, operation)
            drawings[f"racks{ending}"] = partial(racks_figure, operation)
        if any(each.reads for each in operation.strategies):
            drawings[f"reads{ending}"] = partial(reads_figure, operation)
        if any(each.wasteful for each in operation.strategies):
            drawings[f"waste{ending}"] = partial(_waste, operation)
    return drawings


def _strategies(operation: OperationReport) -> Figure:
    strategies = operation.strategies
    figure = Figure(figsize=(PAGE_INCHES, 1.0 + 0.3 * len(strategies)), layout="constrained")
    traffic, time = figure.subplots(1, 2, sharey=True)
    scale, unit = time_unit(operation.span_ns)
    for row, strategy in enumerate(strategies):
        each = strategy.figures
        _draw_traffic(traffic, row, strategy)
        total_ns, left = each.seconds * NS_PER_SECOND, 0.0
        parts = [(CAUSE_COLOURS[cause], float(ns)) for cause, ns in strategy.causes.items()]
        for colour, length_ns in parts or [(STRATEGY_COLOURS[each.strategy], total_ns)]:
            time.barh(row, length_ns / scale, _BAR, left, color=colour)
            left += length_ns / scale
        write_beside(time, left, row, format_time(total_ns))
    traffic.set_yticks(range(len(strategies)), [_name(each.figures) for each in strategies])
    traffic.invert_yaxis()
    mean = f", mean over {operation.mean_over}" if operation.mean_over else ""
    traffic.set(title=f"Symbols per codeword{mean}", xlim=(0, 1.1 * max(1, traffic.get_xlim()[1])))
    time.set(title=f"Time ({unit})", xlim=(0, 1.25 * operation.span_ns / scale))
    marks = [Line2D([], [], label="bound for this plan", **_BOUND)] * any(
        x.bound for x in strategies
    )
    marks += [Line2D([], [], label="floor", **_FLOOR)] * any(x.floor for x in strategies)
    causes = [
        Patch(color=colour, label=cause)
        for cause, colour in CAUSE_COLOURS.items()
        if any(cause in strategy.causes for strategy in strategies)
    ]
    if marks or causes:
        figure.legend(
            handles=[*marks, *causes], loc="outside lower center", ncols=6, handlelength=1
        )
    return figure


def _draw_traffic(axes: Axes, row: int, strategy: StrategyReport) -> None:
    axes.barh(row, strategy.symbols, _BAR, color=STRATEGY_COLOURS[strategy.figures.strategy])
    if strategy.bound:
        axes.vlines(strategy.bound, row - 0.42, row + 0.42, color=INK, lw=1.8)
    if strategy.floor:
        axes.plot(strategy.floor, row + 0.3, **_FLOOR)
    end = max(strategy.symbols, strategy.bound or 0)
    write_beside(axes, end, row, spell_number(strategy.symbols))


def _waste(operation: OperationReport) -> Figure:
    shown = [each for each in operation.strategies if each.wasteful]
    heights = [len(each.wasteful) for each in shown]
    inches = 0.3 + 0.35 * len(shown) + 0.18 * sum(heights)
    figure = Figure(figsize=(PAGE_INCHES, inches), layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False, height_ratios=heights)[:, 0]
    most = max(load.payload_bytes for each in shown for load in each.wasteful)
    for axes, strategy in zip(panels, shown, strict=True):
        for row, load in enumerate(strategy.wasteful):
            kept = load.payload_bytes - load.wasted_bytes
            axes.barh(row, [kept, load.wasted_bytes], _BAR, [0, kept], color=[SKY, VERMILION])
            write_beside(axes, load.payload_bytes, row, _wasted(load))
        names = [_link_name(load.link) for load in strategy.wasteful]
        axes.set_yticks(range(len(names)), names)
        title = f"{_name(strategy.figures)}: {_wasted(strategy.figures)} wasted"
        axes.set(title=title, xticks=[], xlim=(0, 1.35 * most), ylim=(len(names) - 0.5, -0.5))
        axes.spines["bottom"].set_visible(False)
    handles = [Patch(color=SKY, label="kept"), Patch(color=VERMILION, label="wasted")]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, handlelength=1)
    return figure


def _wasted(part: Load | Operation) -> str:
    return f"{format_size(part.wasted_bytes)} of {format_size(part.payload_bytes)}"


def _link_name(link: Edge) -> str:
    return " → ".join(label(end, 20) for end in link)


def _name(each: Operation) -> str:
    return each.strategy if each.status == "ok" else f"{each.strategy} ({each.status})"


def _timeline(operation: OperationReport) -> Figure:
    strategies = operation.strategies
    shown = [(each, each.replay) for each in strategies if each.replay and each.replay.lanes]
    heights = [len(replay.lanes) for _strategy, replay in shown]
    inches = 0.4 + 0.35 * len(shown) + 0.14 * sum(heights)
    figure = Figure(figsize=(PAGE_INCHES, inches), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    scale, unit = time_unit(operation.span_ns)
    for axes, (strategy, replay) in zip(panels, shown, strict=True):
        _draw_lanes(axes, strategy.figures, replay, operation.span_ns / scale)
        _draw_faults(axes, strategy, operation.span_ns, scale)
    panels[-1].set_xlabel(f"Time ({unit}). A full bar means that the link sends all the time.")
    return figure


def _draw_faults(axes: Axes, strategy: StrategyReport, span_ns: int, scale: int) -> None:
    """Lines that are too close for a label each share one, which names them in their order."""
    labels: list[tuple[int, list[str]]] = []
    for time_ns, kind in dict.fromkeys((ns, each.kind) for ns, each in strategy.faults if ns >= 0):
        axes.axvline(time_ns / scale, color=VERMILION, ls="--", lw=1)
        start_ns, words = labels[-1] if labels else (0, [])
        if (
            not words
            or time_ns > start_ns + span_ns * (len(", ".join(words)) + 2) / _LETTERS_ACROSS
        ):
            labels.append((time_ns, words := []))
        if (word := _FAULT_WORDS.get(kind, kind)) not in words:
            words.append(word)
    style: dict[str, Any] = _FAULT_LABEL | {"xycoords": axes.get_xaxis_transform()}
    for time_ns, words in labels:
        axes.annotate(", ".join(words), (time_ns / scale, 1), (2, -1), **style)


def _draw_lanes(axes: Axes, figures: Operation, replay: Replay, span: float) -> None:
    times = [span * edge / BINS for edge in range(BINS + 1)]
    colour = STRATEGY_COLOURS[figures.strategy]
    for row, lane in enumerate(replay.lanes):
        axes.axhspan(row - 0.4, row + 0.4, color="#F1F3F6", lw=0)
        tops = [row + 0.4 - (percent and 0.1 + 0.007 * percent) for percent in lane.busy]
        axes.stairs(tops, times, baseline=row + 0.4, fill=True, color=colour, lw=0)
    names = [_link_name(lane.link) for lane in replay.lanes]
    axes.set_yticks(range(len(names)), names, fontsize=6.5)
    axes.tick_params(axis="y", length=0)
    some = f": the {len(names)} busiest of {replay.links:,} links" * (len(names) < replay.links)
    axes.set(title=_name(figures) + some, xlim=(0, span), ylim=(len(names) - 0.5, -0.5))
