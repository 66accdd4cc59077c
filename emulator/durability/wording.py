"""The sentences of a durability result, and the result in the terminal."""

import math
from collections.abc import Iterator, Mapping

from meshmend.emulator.common import terminal
from meshmend.emulator.common.units import counted, format_seconds, format_size, listed
from meshmend.emulator.durability.frequency import Frequency
from meshmend.emulator.durability.rates import Rates
from meshmend.emulator.durability.rebuilds import RebuildTime
from meshmend.emulator.durability.result import Durability
from meshmend.emulator.placement.settings import Level
from meshmend.emulator.scenario.setup import Setup

LEFT_OUT = (
    "ageing, bad batches, latent sector errors, and mistakes of people and software",
    "outages that destroy nothing; add the time that they hold up a repair to recovery.delay",
)

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_SHOWN_CAUSES = 5
_LEAST_SHOWN_SHARE = 0.005


def format_nines(nines: float, digits: int = 1) -> str:
    """Rounded down, so that 5.99 is never taken to meet a target of 6."""
    return f"{math.floor(nines * 10**digits + 1e-9) / 10**digits:.{digits}f}"


def in_place(kind: Level) -> str:
    return (
        "It is timed on a replacement that is ready at once; "
        f"to count the wait for one, set durability.{kind}_rebuild"
    )


def cause_label(failures: Mapping[Level, int]) -> str:
    return listed(
        [
            f"{_NUMBERS[count] if count < len(_NUMBERS) else count} {kind}{'s' * (count > 1)}"
            for kind, count in failures.items()
        ]
    )


def assumptions(
    setup: Setup, rates: Rates, times: Mapping[Level, RebuildTime | None], found: Frequency
) -> Iterator[str]:
    yield "Domains fail independently, at steady rates, and a failure destroys all that is in one."
    yield "A stripe is at risk until the whole domain is rebuilt, which errs on the cautious side."
    if rates.shared:
        yield "Repairs share one bandwidth: j at once in the cluster each take j times as long."
    else:
        yield "Repairs do not slow each other, and none has priority."
    methods = {kind: time.method for kind, time in times.items() if time}
    if {*methods.values()} - {"given"}:
        where = "on the disks that survive" if setup.recovery.spread else "in place"
        delay = setup.recovery.delay_ns / 1e9
        start = f"{format_seconds(delay)} after the failure" if delay else "at once"
        yield f"A rebuild starts {start}, {where}, with the strategy {setup.strategies[0]}."
    if estimated := [f"a {kind}" for kind, method in methods.items() if method == "estimated"]:
        yield f"The rebuild of {listed(estimated)} is estimated from the loads of its plans."
    if found.upper_bound:
        yield "An event that loses several stripes counts for each, so this is an upper bound."
    if found.averaged:
        yield "This code's patterns of loss are too many to count, so they are sampled or averaged."


def print_durability(result: Durability) -> None:
    stripes = counted(result.stripes, "stripe")
    bound = "at least " * result.upper_bound
    say(
        f"{result.label}: {format_size(result.data_bytes)} of data in {stripes}",
        "",
        f"Durability: {bound}{format_nines(result.nines)} nines. "
        "The chance of losing data in a year is "
        f"{'at most ' * result.upper_bound}{result.annual_loss_probability:.2g}.",
        f"One stripe is lost {result.stripe_losses_per_year:.2g} times a year. "
        + survival(result.survives),
    )
    rows = [
        (
            kind,
            f"{count:,}",
            f"{result.afr[kind]:g}",
            format_seconds(seconds) if (seconds := result.rebuild_seconds[kind]) else "",
            result.rebuild_method[kind] or "data is lost",
        )
        for kind, count in result.domains.items()
    ]
    headings = "domain", "count", "failures a year, each", "rebuild", "method"
    terminal.print_table(headings, rows, left=1)
    causes = [cause for cause in result.causes if cause.share >= _LEAST_SHOWN_SHARE]
    sections = {
        "Leading causes": [f"{one.label}: {one.share:.0%}" for one in causes[:_SHOWN_CAUSES]],
        "Assumed": result.assumptions,
        "Left out": result.left_out,
    }
    for heading, lines in sections.items():
        if lines:
            say("", f"{heading}:", *(f"  - {line}" for line in lines))


def survival(survives: str) -> str:
    if survives == "none":
        return "The loss of one disk can lose data."
    return f"The data survives the loss of any one {survives}."


def say(*lines: str) -> None:
    print(*map(terminal.plain, lines), sep="\n")
