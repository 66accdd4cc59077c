"""How long a kind of domain takes to rebuild: measured in the emulator, or else estimated.

Budgets count simulated messages, never time, so every machine makes the same choice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.estimate import Rebuild, estimate_rebuilds
from meshmend.emulator.durability.result import Method
from meshmend.emulator.placement.settings import Level
from meshmend.emulator.results.result import Operation
from meshmend.emulator.runner import run_setup
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError

_MESSAGES_FOR_MORE = 60_000  # for the recoveries of further domains of the kind
_MOST_DOMAINS = 32
_MESSAGES_A_JOB = 60  # as much work as planning it


class RebuildTime(NamedTuple):
    seconds: float
    method: Method
    why_in_place: str | None = None  # although the scenario asks for new homes

    @classmethod
    def of(cls, rebuilds: Sequence[Rebuild], method: Method) -> "RebuildTime":
        return cls(fmean(each.seconds for each in rebuilds), method)


class Effort(NamedTuple):
    sampling: float = 1  # scales the size of every sample
    most_messages: float = 500_000  # of a recovery that is measured; about 20 seconds


def rebuild_time(
    setup: Setup, components: Components, kind: Level, effort: Effort
) -> RebuildTime | None:
    """The mean over some domains; None if no domain of the kind can be lost."""
    try:
        return _mean_time(setup, components, kind, effort)
    except InputError as error:
        if not setup.recovery.spread:
            raise InputError(f"the recovery of a {kind} does not finish: {error}") from None
        # With no room on the survivors, the nodes wait for the domain's replacement.
        in_place = replace(setup, recovery=setup.recovery._replace(spread=False))
        found = rebuild_time(in_place, components, kind, effort)
        return found and found._replace(why_in_place=str(error))


def _mean_time(
    setup: Setup, components: Components, kind: Level, effort: Effort
) -> RebuildTime | None:
    if not (typical := failures(setup, components, kind, 1)):
        return None
    (first,) = estimate_rebuilds(typical[0], effort.sampling)
    measured = first.work <= effort.most_messages
    work = first.jobs * _MESSAGES_A_JOB + setup.config.placement.table.size / 10
    more = _MESSAGES_FOR_MORE * effort.sampling // (work + measured * first.work)
    several = failures(setup, components, kind, int(min(max(more, 1), _MOST_DOMAINS)))
    if measured:
        rebuilds = [one for each in several for one in rebuilds_of(run_setup(each).operations)]
        return RebuildTime.of(rebuilds, "measured")
    found = (one for each in several for one in estimate_rebuilds(each, effort.sampling))
    return RebuildTime.of([x.rebuild for x in (found if several[1:] else [first])], "estimated")


def failures(setup: Setup, components: Components, kind: Level, count: int) -> list[Setup]:
    """Each fails one domain that the data survives. They are evenly spaced by what they store."""
    numbers = components.of_kind(kind)
    numbers = numbers[components.survivable[numbers]]
    stored = np.bincount(
        components.above.ravel(),
        np.broadcast_to(components.stripes[:, None], components.above.shape).ravel(),
    )
    numbers, count = numbers[np.argsort(stored[numbers], kind="stable")], min(count, len(numbers))
    chosen = (numbers[(2 * at + 1) * len(numbers) // (2 * count)] for at in range(count))
    return [replace(setup, events=(_failure(setup, components, kind, x),)) for x in chosen]


def _failure(setup: Setup, components: Components, kind: Level, number: int) -> Request:
    pool = components.pool
    vertex, disk = pool.inventory.locate(components.disks.flat[components.nodes_in(number)[0]])
    host = pool.index[vertex]
    domains = pool.domains("host" if kind == "disk" else kind)
    return Request(
        kind="repair",
        targets=tuple(pool.names[at] for at in np.flatnonzero(domains == domains[host])),
        rows=tuple(range(setup.config.code.l)),
        disk=disk if kind == "disk" else None,
    )


def rebuilds_of(operations: Sequence[Operation]) -> Iterator[Rebuild]:
    for operation in operations:
        if operation.status != "ok":
            raise InputError(operation.reason or operation.status)
        yield Rebuild(*(getattr(operation, field) for field in Rebuild._fields))
