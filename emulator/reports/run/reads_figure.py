"""The figure of a stream of reads."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from meshmend.emulator.common.units import format_seconds, format_time
from meshmend.emulator.reports.drawing import PAGE_INCHES, curve_width
from meshmend.emulator.reports.palette import STRATEGY_COLOURS
from meshmend.emulator.reports.run.contents import OperationReport


def reads_figure(operation: OperationReport) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 2.6), layout="constrained")
    axes = figure.subplots()
    for position, strategy in enumerate(operation.strategies):
        name, width = strategy.figures.strategy, curve_width(position, len(operation.strategies))
        for each in strategy.reads:
            latency = getattr(strategy.figures.read_seconds, each.kind)
            median, p99 = format_seconds(latency.median), format_seconds(latency.p99)
            times_ns, shares = zip((each.steps[0][0], 0), *each.steps, strict=True)
            axes.step(
                [max(1, time_ns) for time_ns in times_ns],
                shares,
                where="post",
                color=STRATEGY_COLOURS[name],
                lw=width,
                ls=(0, (5 / width, 3 / width)) if each.kind == "degraded" else "-",
                label=f"{name}, {latency.count:,} {each.kind}: median {median}, p99 {p99}",
            )
    axes.set(title="Share of reads served within a time", xscale="log", ylim=(0, 1.02))
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.5, high * 1.5)
    steps = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5) if high < 300 * low else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time_ns, _at: format_time(time_ns)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("Latency, on a logarithmic scale")
    axes.grid()
    figure.legend(loc="outside lower center", ncols=2, title=operation.equal_reads)
    return figure
