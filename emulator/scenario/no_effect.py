"""Warnings for settings that the rest of a scenario leaves with nothing to do.

A key at its default is passed over, since a run folder's scenario spells out every default.
"""

from collections.abc import Iterator, Sequence

from meshmend.emulator.scenario import schema
from meshmend.emulator.scenario.events import Event, LinkFault, Request


def idle_events(events: Sequence[Event]) -> Iterator[str]:
    broken = {_subject(event) for event in events if event.kind in ("crash", "cut")}
    for position, event in enumerate(events):
        if event.kind in ("restart", "heal") and _subject(event) not in broken:
            undoes = "crash of that vertex" if event.kind == "restart" else "cut of that link"
            yield f"event[{position}] has nothing to undo, since there is no {undoes}"
    if not any(isinstance(event, Request) for event in events):
        yield 'nothing is repaired or read, since a crash loses no data; add kind = "fail"'


def _subject(event: Event) -> object:
    return frozenset(event.link) if isinstance(event, LinkFault) else getattr(event, "vertex", None)


def unused_settings(scenario: schema.Scenario, *, noisy: bool) -> Iterator[str]:
    for key, unused, needs in _conditions(scenario, noisy=noisy):
        if unused:
            yield f"{key} has no effect, since it needs {needs}; add that, or leave the key out"


def _conditions(scenario: schema.Scenario, *, noisy: bool) -> Iterator[tuple[str, bool, str]]:
    integrity, noise = scenario.integrity, scenario.noise
    yield (
        "integrity.liars",
        integrity.liars != schema.IntegrityTable().liars and not integrity.fingerprints,
        "integrity.fingerprints = true",
    )
    cuts = any(isinstance(event, schema.CutEvent) for event in scenario.event)
    yield "faults.timeout", scenario.faults != schema.FaultsTable() and not cuts, "a cut event"
    yield (
        "repair.in_flight",
        scenario.repair.in_flight != schema.RepairTable().in_flight and scenario.data.stripes == 1,
        "data.stripes above 1",
    )
    if noise is None or not noisy:  # rho = 0 is the clean end of a sweep, and no mistake
        return
    models = [own.model or noise.model for own in noise.links if own.burst is None]
    bursts = "burst" in (*models, *([noise.model] if noise.rho else ()))
    yield "noise.burst", noise.burst != schema.NoiseTable().burst and not bursts, 'model = "burst"'
    for position, own in enumerate(noise.links):
        unused = own.burst is not None and (own.model or noise.model) != "burst"
        yield f"noise.links[{position}].burst", unused, 'model = "burst"'
