"""A run's figures for a paper."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from meshmend.emulator.common.units import format_number, format_time, parse_time
from meshmend.emulator.reports.drawing import PAGE_INCHES, Drawing, label
from meshmend.emulator.reports.palette import CAUSE_COLOURS, INK, STRATEGY_COLOURS, VERMILION
from meshmend.emulator.reports.run.contents import BINS, OperationReport, Replay, RunReport
from meshmend.emulator.reports.run.tree_figure import tree_figure
from meshmend.emulator.results.result import Operation
from meshmend.nodes.network import NS_PER_SECOND

_BAR = 0.6


def run_figures(report: RunReport) -> dict[str, Drawing]:
    drawings: dict[str, Drawing] = {}
    for operation in report.operations:
        ending = f"-{operation.number}" if len(report.operations) > 1 else ""
        drawings[f"tree{ending}"] = partial(tree_figure, report, operation)
        drawings[f"strategies{ending}"] = partial(_strategies, operation)
        if any(each.replay and each.replay.lanes for each in operation.strategies):
            drawings[f"timeline{ending}"] = partial(_timeline, report, operation)
    return drawings


def _time_unit(span_ns: int) -> tuple[int, str]:
    unit = format_time(span_ns).split()[1]
    return parse_time(f"1 {unit}"), unit


def _strategies(operation: OperationReport) -> Figure:
    strategies = operation.strategies
    figure = Figure(figsize=(PAGE_INCHES, 1.0 + 0.3 * len(strategies)), layout="constrained")
    traffic, time = figure.subplots(1, 2, sharey=True)
    scale, unit = _time_unit(operation.span_ns)
    for row, strategy in enumerate(strategies):
        each = strategy.figures
        traffic.barh(row, each.symbols, _BAR, color=STRATEGY_COLOURS[each.strategy])
        if each.bound:
            traffic.vlines(each.bound, row - 0.42, row + 0.42, color=INK, lw=1.8)
        _write_beside(traffic, max(each.symbols, each.bound or 0), row, format_number(each.symbols))
        total_ns, left = each.seconds * NS_PER_SECOND, 0.0
        parts = [(CAUSE_COLOURS[cause], float(ns)) for cause, ns in strategy.causes.items()]
        for colour, length_ns in parts or [(STRATEGY_COLOURS[each.strategy], total_ns)]:
            time.barh(row, length_ns / scale, _BAR, left, color=colour)
            left += length_ns / scale
        _write_beside(time, left, row, format_time(total_ns))
    traffic.set_yticks(range(len(strategies)), [_name(each.figures) for each in strategies])
    traffic.invert_yaxis()
    traffic.set(title="Symbols moved per codeword", xlim=(0, 1.1 * max(1, traffic.get_xlim()[1])))
    time.set(title=f"Time ({unit})", xlim=(0, 1.25 * operation.span_ns / scale))
    bound = Line2D([], [], color=INK, marker="|", ms=9, mew=1.8, ls="", label="bound for this plan")
    causes = [
        Patch(color=colour, label=cause)
        for cause, colour in CAUSE_COLOURS.items()
        if any(cause in strategy.causes for strategy in strategies)
    ]
    figure.legend(handles=[bound, *causes], loc="outside lower center", ncols=6, handlelength=1)
    return figure


def _name(each: Operation) -> str:
    return each.strategy if each.status == "ok" else f"{each.strategy} ({each.status})"


def _write_beside(axes: Axes, x: float, row: int, text: str) -> None:
    axes.annotate(text, (x, row), (4, 0), textcoords="offset points", va="center")


def _timeline(report: RunReport, operation: OperationReport) -> Figure:
    strategies = operation.strategies
    shown = [(each, each.replay) for each in strategies if each.replay and each.replay.lanes]
    heights = [len(replay.lanes) for _strategy, replay in shown]
    inches = 0.4 + 0.35 * len(shown) + 0.14 * sum(heights)
    figure = Figure(figsize=(PAGE_INCHES, inches), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    scale, unit = _time_unit(operation.span_ns)
    for axes, (strategy, replay) in zip(panels, shown, strict=True):
        _draw_lanes(axes, strategy.figures, replay, operation.span_ns / scale)
        for time_ns, fault in report.faults.get(strategy.figures.strategy, ()):
            if 0 <= time_ns - strategy.start_ns <= operation.span_ns:
                x = (time_ns - strategy.start_ns) / scale
                axes.axvline(x, color=VERMILION, ls="--", lw=1)
                top = {"transform": axes.get_xaxis_transform(), "va": "top", "fontsize": 6.5}
                axes.text(x, 1, f" {fault.kind}", color=VERMILION, **top)
    panels[-1].set_xlabel(f"Time ({unit}). A full bar means that the link sends all the time.")
    return figure


def _draw_lanes(axes: Axes, figures: Operation, replay: Replay, span: float) -> None:
    times = [span * edge / BINS for edge in range(BINS + 1)]
    colour = STRATEGY_COLOURS[figures.strategy]
    for row, lane in enumerate(replay.lanes):
        axes.axhspan(row - 0.4, row + 0.4, color="#F1F3F6", lw=0)
        tops = [row + 0.4 - (percent and 0.1 + 0.007 * percent) for percent in lane.busy]
        axes.stairs(tops, times, baseline=row + 0.4, fill=True, color=colour, lw=0)
    names = [" → ".join(label(end, 20) for end in lane.link) for lane in replay.lanes]
    axes.set_yticks(range(len(names)), names, fontsize=6.5)
    axes.tick_params(axis="y", length=0)
    some = f": the {len(names)} busiest of {replay.links:,} links" * (len(names) < replay.links)
    axes.set(title=_name(figures) + some, xlim=(0, span), ylim=(len(names) - 0.5, -0.5))
