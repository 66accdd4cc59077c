"""How long a kind of domain takes to rebuild: measured in the emulator, or else estimated.

Budgets count simulated messages, never time, so every machine makes the same choice.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.estimate import Rebuild, estimate_rebuilds
from meshmend.emulator.durability.rates import Rates
from meshmend.emulator.durability.result import Method
from meshmend.emulator.placement.errors import NoHomeError
from meshmend.emulator.placement.settings import Level
from meshmend.emulator.runner import run_setup
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.events import LossRequest
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError
from meshmend.nodes.stripe import Loss

_MESSAGES_FOR_MORE = 60_000  # for the recoveries of further domains of the kind
_MOST_DOMAINS = 32
_MESSAGES_A_JOB = 60  # as much work as planning it

Found = TypeVar("Found")


class UnfinishedError(InputError):
    """A recovery in the emulator ended without all its nodes. The message is its reason."""


class RebuildTime(NamedTuple):
    seconds: float
    method: Method
    why_in_place: str | None = None  # although the scenario asks for new homes


class Effort(NamedTuple):
    sampling: float = 1  # scales the size of every sample
    most_messages: float = 500_000  # of a recovery that is measured; about 20 seconds
    progress: bool = False  # whether a terminal shows it


def rebuild_time(
    setup: Setup, rates: Rates, components: Components, kind: Level, effort: Effort
) -> RebuildTime | None:
    """The given time, or the mean over some domains; None if no domain of the kind can be lost."""
    if kind in rates.given_seconds:
        return RebuildTime(rates.given_seconds[kind], "given")
    if not setup.data.size:
        raise InputError(f"data: nothing is stored; give some, or durability.{kind}_rebuild")
    if not components.survived(kind):
        return None
    with about(f"the recovery of a {kind}"):
        time, why = in_place_if_need_be(setup, lambda x: _mean_time(x, components, kind, effort))
    return time._replace(why_in_place=why)


def in_place_if_need_be(
    setup: Setup, recover: Callable[[Setup], Found]
) -> tuple[Found, str | None]:
    """If the survivors have no room, recovers onto a replacement instead, and gives the reason."""
    try:
        return recover(setup), None
    except (NoHomeError, UnfinishedError) as error:
        if not setup.recovery.spread:
            raise
        return recover(replace(setup, recovery=setup.recovery._replace(spread=False))), str(error)


def in_place_note(kind: Level) -> str:
    return (
        "It is timed on a replacement that is ready at once; "
        f"to count the wait for one, set durability.{kind}_rebuild"
    )


def _mean_time(setup: Setup, components: Components, kind: Level, effort: Effort) -> RebuildTime:
    def failing(count: int) -> list[Setup]:
        chosen = components.typical(components.survived(kind), count)
        return [replace(setup, events=(failure_of(components, x),)) for x in chosen]

    (first,) = estimate_rebuilds(failing(1)[0], effort.sampling)
    measured = first.work <= effort.most_messages
    work = first.jobs * _MESSAGES_A_JOB + setup.config.placement.table.size / 10
    if measured:
        work += first.work
    several = failing(int(np.clip(_MESSAGES_FOR_MORE * effort.sampling // work, 1, _MOST_DOMAINS)))
    if measured:
        runs = (measure_rebuilds(x, progress=effort.progress) for x in several)
        return RebuildTime(fmean(rebuilds[0].seconds for rebuilds in runs), "measured")
    found = [estimate_rebuilds(x, effort.sampling)[0] for x in several] if several[1:] else [first]
    return RebuildTime(fmean(each.rebuild.seconds for each in found), "estimated")


def failure_of(components: Components, number: int) -> LossRequest:
    pool, kind = components.pool, components.kinds[components.kind_of[number]]
    host, disk = components.host_and_disk(number)
    domains = pool.domains("host" if kind == "disk" else kind)
    inside = np.flatnonzero(domains == domains[pool.index[host]])
    places = tuple((pool.names[at], disk if kind == "disk" else None) for at in inside)
    return LossRequest(kind="repair", places=places, loss=Loss.whole(components.losses.code))


def measure_rebuilds(setup: Setup, *, progress: bool = False) -> list[Rebuild]:
    """Plays the setup's failures in the emulator, one after another."""
    operations = run_setup(setup, progress=progress).operations
    if failed := next((each for each in operations if each.status != "ok"), None):
        raise UnfinishedError(failed.reason or failed.status)
    return [Rebuild(*(getattr(each, field) for field in Rebuild._fields)) for each in operations]
