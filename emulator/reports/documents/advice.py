"""The page of `meshmend advise`."""

from functools import partial

from meshmend.emulator.advice.result import Advice, Choice
from meshmend.emulator.advice.wording import question, verdict
from meshmend.emulator.common.units import format_seconds, format_size
from meshmend.emulator.reports.charts import Charts
from meshmend.emulator.reports.documents.advice_figure import Point, Standing, advice_figure
from meshmend.emulator.reports.documents.summary import Summary
from meshmend.emulator.reports.drawing import time_unit
from meshmend.emulator.reports.page import PageTable
from meshmend.emulator.reports.wording import spell_number
from meshmend.nodes.network import NS_PER_SECOND


def report_advice(advice: Advice, charts: Charts) -> Summary:
    winner = advice.ranking[0]
    cost_words, costs = _costs(advice)
    points = [
        Point(_name(choice), choice.overhead, cost, None, _standing(choice, winner))
        for choice, cost in zip(advice.ranking, costs, strict=True)
    ]
    chart = charts.add(
        "Storage against repair",
        "choices",
        partial(advice_figure, points, cost_words, None),
        "Lower and further left is better. The overhead is the bytes stored for each byte of data.",
    )
    return Summary(
        subtitle="; ".join(question(advice)),
        warnings=advice.warnings,
        answer=[verdict(advice), f"Place it on: {', '.join(winner.placement)}"],
        facts=[
            (f"{spell_number(winner.overhead)}×", "storage overhead"),
            (format_size(winner.payload_bytes.mean), "moved by a repair"),
            (format_seconds(winner.seconds.mean), "for a repair"),
        ],
        charts=[chart],
        tables={"Every choice": _ranking(advice)},
        lists={"Left out": advice.left_out},
    )


def _name(choice: Choice) -> str:
    return choice.label + " (yours)" * choice.yours


def _standing(choice: Choice, winner: Choice) -> Standing:
    if choice is winner:
        return "the winner"
    return "other" if choice.within_limit else "ruled out"


def _costs(advice: Advice) -> tuple[str, list[float]]:
    """What the goal measures, in words and for each choice."""
    means = [choice.figure(advice.measure).mean for choice in advice.ranking]
    if advice.measure == "seconds":
        scale, unit = time_unit(NS_PER_SECOND * max(means))
        return f"Time of a repair ({unit})", [NS_PER_SECOND * mean / scale for mean in means]
    if advice.measure == "cost":
        return "Cost of a repair", means
    return "Bytes moved by a repair, per byte of data", [
        mean / (advice.data_bytes or 1) for mean in means
    ]


def _ranking(advice: Advice) -> PageTable:
    choices = advice.ranking
    columns: dict[tuple[str, str], list[object]] = {
        ("code", "text"): [_name(each) for each in choices],
        ("overhead", "number"): [each.overhead for each in choices],
        ("traffic", "bytes"): [each.payload_bytes.mean for each in choices],
        ("cost", "number"): [each.cost and each.cost.mean for each in choices],
        ("time", "seconds"): [each.seconds.mean for each in choices],
        ("l", "number"): [each.l for each in choices],
    }
    shown = {column: cells for column, cells in columns.items() if set(cells) != {None}}
    return PageTable(list(shown), list(map(list, zip(*shown.values(), strict=True))))
