"""The figures of a repair of many stripes."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from meshmend.emulator.common.units import format_seconds, format_size
from meshmend.emulator.reports.drawing import (
    PAGE_INCHES,
    curve_width,
    label,
    time_unit,
    write_beside,
)
from meshmend.emulator.reports.palette import GREY, INK, STRATEGY_COLOURS
from meshmend.emulator.reports.run.contents import OperationReport
from meshmend.emulator.reports.run.recovery import Usage
from meshmend.nodes.network import NS_PER_SECOND

_LONGEST_TITLE = 110


def degraded_figure(operation: OperationReport) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 2.4), layout="constrained")
    axes = figure.subplots()
    scale, unit = time_unit(operation.span_ns)
    for position, strategy in enumerate(operation.strategies):
        if recovery := strategy.recovery:
            figures, left = strategy.figures, recovery.degraded[-1][1]
            steps = [*recovery.degraded, (figures.seconds * NS_PER_SECOND, left)]
            ending = f"at least {left:,}" if figures.status == "failed" else "none"
            axes.step(
                [time_ns / scale for time_ns, _stripes in steps],
                [stripes for _time_ns, stripes in steps],
                where="post",
                lw=curve_width(position, len(operation.strategies)),
                color=STRATEGY_COLOURS[figures.strategy],
                label=f"{figures.strategy}: {ending} left after {format_seconds(figures.seconds)}",
            )
    axes.set(title="Stripes still degraded", xlabel=f"Time ({unit})", xlim=0, ylim=0)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(axis="y")
    figure.legend(loc="outside lower center", ncols=3, title=operation.equal_recoveries)
    return figure


def racks_figure(operation: OperationReport) -> Figure:
    shown = [(x.figures.strategy, x.recovery) for x in operation.strategies if x.recovery]
    rows = sum(rack.charted for rack in shown[0][1].racks)
    height = 0.3 + len(shown) * (0.8 + 0.15 * rows)
    figure = Figure(figsize=(PAGE_INCHES, height), layout="constrained")
    parts = figure.subfigures(len(shown), squeeze=False)[:, 0]
    for part, (strategy, recovery) in zip(parts, shown, strict=True):
        racks = [rack for rack in recovery.racks if rack.charted]
        panels = part.subplots(1, len(recovery.kinds), sharey=True, squeeze=False)[0]
        for column, (axes, kind) in enumerate(zip(panels, recovery.kinds, strict=True)):
            usages = {row: x for row, rack in enumerate(racks) if (x := rack.usage[column])}
            _draw_usage(axes, kind, usages, STRATEGY_COLOURS[strategy])
        panels[0].set_yticks(range(len(racks)), [label(rack.name, 20) for rack in racks])
        some = f" (the busiest of {len(recovery.racks):,})" * (len(racks) < len(recovery.racks))
        panels[0].set(ylabel=recovery.unit + some, ylim=(len(racks) - 0.5, -0.5))
        title = label(f"{strategy}: {recovery.bottleneck}", _LONGEST_TITLE)
        part.suptitle(title, x=0.005, ha="left", fontsize=8.5)
    handles = [
        Patch(color=GREY, label="the share of the time that they were busy, as a mean"),
        Line2D([], [], color=INK, marker="|", ms=8, mew=1.6, ls="", label="the busiest of them"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, handlelength=1)
    return figure


def _draw_usage(axes: Axes, kind: str, usages: dict[int, Usage], colour: str) -> None:
    """Disks that have no rate are never busy, so they are compared by their bytes."""
    if any(usage.most is None for usage in usages.values()):
        sizes = [usage.bytes for usage in usages.values()]
        axes.barh(list(usages), sizes, 0.65, color=colour)
        for row, usage in usages.items():
            write_beside(axes, usage.bytes, row, format_size(usage.bytes))
        axes.set(title=f"{kind}, by bytes", xticks=[], xlim=(0, 1.4 * max(1, *sizes)))
        return
    for row, usage in usages.items():
        axes.barh(row, usage.mean or 0, 0.65, color=colour)
        axes.vlines(usage.most or 0, row - 0.42, row + 0.42, color=INK, lw=1.6)
    axes.set(title=kind, xlim=(0, 1.02), xticks=[0, 0.5, 1])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x")
