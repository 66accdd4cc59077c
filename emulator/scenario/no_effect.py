"""Warnings for settings that the rest of a scenario leaves with nothing to do.

A key at its default is passed over, since a run folder's scenario spells out every default.
"""

from collections.abc import Iterator, Sequence

from meshmend.emulator.scenario import schema
from meshmend.emulator.scenario.events import Event, LinkFault, Request, VertexFault
from meshmend.nodes.network import Network


def idle_events(events: Sequence[Event]) -> Iterator[str]:
    broken = {part for event in events if event.kind in ("crash", "cut") for part in _parts(event)}
    for position, event in enumerate(events):
        if event.kind in ("restart", "heal") and broken.isdisjoint(_parts(event)):
            undoes = "crash of what it names" if event.kind == "restart" else "cut of that link"
            yield f"event[{position}] has nothing to undo, since there is no {undoes}"
    if not any(isinstance(event, Request) for event in events):
        yield 'nothing is repaired or read, since a crash loses no data; add kind = "fail"'


def _parts(event: Event) -> list[object]:
    if isinstance(event, VertexFault):
        return [(vertex, event.disk) for vertex in event.vertices]
    return [frozenset(event.link)] if isinstance(event, LinkFault) else []


def idle_recovery(
    scenario: schema.Scenario, events: Sequence[Event], network: Network
) -> Iterator[str]:
    recovery, kinds = scenario.recovery, {event.kind for event in events}
    if recovery != schema.RecoveryTable() and kinds.isdisjoint(("repair", "partial")):
        yield "[recovery] has no effect, since no event loses data; add a fail, or leave it out"
    elif recovery.onto == "spread" and "repair" not in kinds:
        yield "recovery.onto has no effect, since erased rows are rebuilt where they were"
    if recovery.disk_share < 1 and not any(each.disk for each in network.vertices.values()):
        yield "recovery.disk_share has no effect, since no disk has a rate; set topology.disk"
    if min(recovery.disk_share, recovery.link_share) < 1 and "retrieve" in kinds:
        yield "recovery's shares slow the retrievals too; give those a scenario of their own"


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
