"""What the views ask about the plans in a trace, which may be graphs."""

from collections.abc import Iterable, Iterator

from meshmend.emulator.recording.records import Stored
from meshmend.nodes.notes import Flow, Planned


def onward_hops(plan: Planned) -> dict[int, list[int]]:
    """For each hop on a link, the next hops on links that its rows go into, if there are any.

    A hop goes by the number of the step that sends it. Steps on one vertex may lie between two.
    """
    onward: dict[int, list[int]] = {}
    for flow in plan.flows:
        sending = {step.step for step, _link in flow.hops() if step.rows}
        feeds: dict[int, dict[int, None]] = {step.step: {} for step in flow.steps}
        for step, feeders in flow.children().items():  # each step comes before those that feed it
            for feeder in feeders:
                feeds[feeder] |= {step: None} if step in sending else feeds[step]
        onward |= {hop: list(feeds[hop]) for hop in sending if feeds[hop]}
    return onward


def giving_flows(stored: Stored, plans: Iterable[Planned]) -> Iterator[tuple[Planned, Flow, int]]:
    """The flows of other roots that brought columns of this node, each with its storing step.

    `plans` are of the node's stripe.
    """
    by_epoch = {(plan.operation, plan.epoch): plan for plan in plans}
    for given in stored.given:
        plan = by_epoch[given.operation, given.epoch]
        yield plan, plan.flow_of(given.step), given.step
