"""The page of `meshmend advise`. Advice of the first release lacks nines and figures per byte."""

from functools import partial

from meshmend.emulator.advice.result import (
    Advice,
    Choice,
    extremes,
    left_out,
    method,
    name,
    placement,
    question,
    verdict,
)
from meshmend.emulator.common.units import format_seconds, format_size, parse_size
from meshmend.emulator.durability.result import nines_of
from meshmend.emulator.reports.charts import Chart, Charts
from meshmend.emulator.reports.documents.advice_figure import Point, Standing, advice_figure
from meshmend.emulator.reports.documents.durability import causes_charts, domains_table
from meshmend.emulator.reports.documents.summary import Summary
from meshmend.emulator.reports.drawing import time_unit
from meshmend.emulator.reports.page import PageTable
from meshmend.emulator.reports.wording import three_digits
from meshmend.emulator.results.spelling import spell_number
from meshmend.nodes.network import NS_PER_SECOND


def report_advice(advice: Advice, charts: Charts) -> Summary:
    winner, risk = advice.ranking[0], advice.ranking[0].durability
    made, tables = [_choices_chart(advice, charts)], {"Every choice": _ranking(advice)}
    if risk:
        made += causes_charts(risk, "What would lose the winner's data", charts)
        tables["The winner's failures and rebuilds"] = domains_table(risk)
    return Summary(
        subtitle="; ".join(question(advice)),
        warnings=[*advice.not_survived, *advice.warnings],
        answer=[verdict(advice), *extremes(advice), *placement(advice)],
        facts=_facts(advice, winner),
        charts=made,
        tables=tables,
        lists={
            "Method": [*method(advice)],
            "Assumed": advice.assumptions,
            "Left out": left_out(advice),
        },
    )


def _facts(advice: Advice, winner: Choice) -> list[tuple[str, str]]:
    facts = [(f"{spell_number(winner.overhead)}×", "storage overhead")]
    if winner.payload_per_byte is None:
        facts.append((format_size(winner.payload_bytes.mean), "moved by a repair"))
    else:
        facts.append((f"{three_digits(winner.payload_per_byte)} TB", "moved per TB restored"))
    if winner.cost_per_tb is not None:
        facts.append((three_digits(winner.cost_per_tb), "cost per TB restored"))
    recovery = f"to recover a {advice.failure}, {winner.method}"
    facts.append((format_seconds(winner.seconds.mean), recovery))
    if winner.durability:
        facts.append((nines_of(winner.durability), "of durability"))
    return facts


def _choices_chart(advice: Advice, charts: Charts) -> Chart:
    cost_words, costs = _costs(advice)
    points = [
        Point(name(choice), choice.overhead, cost, choice.nines, _standing(advice, choice))
        for choice, cost in zip(advice.ranking, costs, strict=True)
    ]
    remark = "Lower and further left is better. The overhead is the bytes stored per byte of data."
    if any(point.standing == "beaten" for point in points):
        remark += " A code is beaten if another is as good on every count, and better on one."
    draw = partial(advice_figure, points, cost_words, advice.min_nines)
    return charts.add("Storage against repair", "choices", draw, remark)


def _standing(advice: Advice, choice: Choice) -> Standing:
    if choice is advice.ranking[0]:
        return "the winner"
    if not choice.within_limit:
        return "ruled out"
    if choice.unbeaten is None:
        return "other"
    return "better in some way" if choice.unbeaten else "beaten"


def _costs(advice: Advice) -> tuple[str, list[float]]:
    """What the choices were ranked by, in words and for each."""
    means = [choice.figure(advice.measure).mean for choice in advice.ranking]
    recovery = f"to recover a {advice.failure}"
    if advice.measure == "cost":
        return f"Cost {recovery}", means
    if advice.measure == "seconds":
        scale, unit = time_unit(NS_PER_SECOND * max(means))
        return f"Time {recovery} ({unit})", [NS_PER_SECOND * mean / scale for mean in means]
    if advice.menu:
        return "TB moved per TB restored", [x.payload_per_byte or 0 for x in advice.ranking]
    unit = format_size(max(means)).split()[1]
    return f"Traffic {recovery} ({unit})", [mean / parse_size(f"1 {unit}") for mean in means]


def _ranking(advice: Advice) -> PageTable:
    choices = advice.ranking
    columns: dict[tuple[str, str], list[object]] = {
        ("code", "text"): [f"{place}. {name(x)}" for place, x in enumerate(choices, 1)],
        ("overhead", "number"): [each.overhead for each in choices],
        ("TB moved per TB restored", "number"): [each.payload_per_byte for each in choices],
        ("cost per TB restored", "number"): [each.cost_per_tb for each in choices],
        ("nines", "nines"): [each.nines for each in choices],
        ("survives", "word"): [each.survives for each in choices],
        ("time", "seconds"): [each.seconds.mean for each in choices],
        ("traffic", "bytes"): [each.payload_bytes.mean for each in choices],
        ("cost", "number"): [each.cost and each.cost.mean for each in choices],
        ("method", "word"): [
            "estimated (~)" if x.method == "estimated" else x.method for x in choices
        ],
    }
    shown = {column: cells for column, cells in columns.items() if set(cells) != {None}}
    return PageTable(list(shown), list(map(list, zip(*shown.values(), strict=True))))
