"""Sentences that keep a reader from taking a run's figures for what they are not."""

import tomllib
from collections.abc import Mapping, Sequence

import msgspec

from meshmend.emulator.common.units import counted, format_size, listed
from meshmend.emulator.reports.wording import named
from meshmend.emulator.results.result import Operation, operation_title
from meshmend.emulator.scenario.schema import NoiseTable
from meshmend.emulator.traces.summary import TraceSummary
from meshmend.nodes.network import NS_PER_SECOND

_MOST_ALERTS = 6


def alerts(summary: TraceSummary) -> list[str]:
    """For the operations that are not ok."""
    bad = [(key, each) for key, each in summary.operations.items() if each.status != "ok"]
    several = any(number for _strategy, number in summary.operations)
    found = []
    for (strategy, number), each in bad[:_MOST_ALERTS]:
        title = operation_title(each.kind, each.target, each.targets)
        if several:
            title += f" (operation {number})"
        outcome = "failed" if each.status == "failed" else "is corrupt"
        text = f"{title} under {strategy} {outcome}: {each.reason}."
        end_ns = summary.starts_ns[strategy, number] + each.seconds * NS_PER_SECOND
        faults = summary.faults.get(strategy, ())
        liars = {x.vertex or "": None for ns, x in faults if x.kind == "lie" and ns <= end_ns}
        if each.status == "corrupt" and (hidden := [x for x in liars if x not in each.accused]):
            text += f" The root did not find out that {named('vertex', hidden)} lied."
        found.append(text)
    if more := len(bad) - len(found):
        found.append(f"And {more:,} more that did not end ok.")
    return found


def bottleneck(operation: Operation) -> str:
    if operation.bottleneck:
        return f"The bottleneck is {operation.bottleneck.in_words()}."
    return "No part was busy enough to be the bottleneck."


def shared_work(givers: Sequence[int], takers: Sequence[int]) -> str:
    """Of losses that were repaired together. Both are other operations, by number."""
    sentences = []
    if givers:
        sentences.append(
            f"The plans of {named('operation', map(str, givers))} brought nodes of this loss. "
            "That traffic is counted there, and not here."
        )
    if takers:
        sentences.append(
            f"Its plans also brought nodes of {named('operation', map(str, takers))}. "
            "That traffic is counted here."
        )
    return " ".join(sentences)


def unequal_slices(compared: Sequence[Operation]) -> list[str]:
    sizes = {each.strategy: each.slice_bytes for each in compared if each.slice_bytes}
    if len(set(sizes.values())) < 2:
        return []
    slices = listed(f"{format_size(size)} under {name}" for name, size in sizes.items())
    return [
        f"The slices differ: {slices}. So the numbers of messages do not compare, and the times "
        "differ a little for that reason too. Set repair.slice to give all the same."
    ]


def equal_curves(curves: Mapping[str, object]) -> str:
    """`curves` are by strategy."""
    groups = {tuple(x for x in curves if curves[x] == curve): None for curve in curves.values()}
    return " ".join(f"The curves of {listed(names)} are the same." for names in groups if names[1:])


def noise_in(scenario: str) -> str:
    """A trace lacks the noise's settings. A scenario that is gone or damaged tells nothing."""
    try:
        noise = msgspec.convert(tomllib.loads(scenario)["noise"], NoiseTable)
    except (tomllib.TOMLDecodeError, KeyError, msgspec.ValidationError):
        return ""
    parts = []
    if noise.rho:
        parts.append(f"{noise.model} noise changes {100 * noise.rho:g}% of the bytes on a link")
    if noise.links:
        parts.append(f"the scenario gives {counted(len(noise.links), 'link')} other settings")
    if not parts:
        return ""
    repeats = f"up to {counted(noise.retries, 'repeat')}" if noise.checksum else "no checksum"
    return f"Noisy links: {'; '.join(parts)}. The link code has fec = {noise.fec}, with {repeats}."
