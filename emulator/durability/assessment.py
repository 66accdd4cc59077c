"""From a scenario to its durability."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from msgspec import structs

from meshmend.emulator.common import terminal
from meshmend.emulator.common.seeds import derive_seed
from meshmend.emulator.common.units import format_seconds, format_size
from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.enumeration import Failures
from meshmend.emulator.durability.frequency import Frequency, OverloadError, loss_frequency
from meshmend.emulator.durability.rates import SECONDS_A_YEAR, Rates, read_rates
from meshmend.emulator.durability.rebuilds import Effort, RebuildTime, rebuild_time
from meshmend.emulator.durability.result import Cause, Durability
from meshmend.emulator.durability.wording import LEFT_OUT, assumptions, cause_label, in_place
from meshmend.emulator.placement.settings import LEVELS, Level, at_least
from meshmend.emulator.results.result import CodeSummary
from meshmend.emulator.scenario.code_label import full_label
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import ScenarioLike, Source, read_source
from meshmend.errors import InputError

_IGNORED_TABLES = ("noise", "integrity", "sweep")
_LEAST_CHANCE = 1e-300  # near the smallest float
_LEAST_SHARE = 1e-6  # of a cause that is listed


def durability(
    scenario: ScenarioLike, *, overrides: Mapping[str, Any] | None = None, progress: bool = False
) -> Durability:
    """The yearly chance that a scenario's code, on its placement, loses data.

    `scenario` and `overrides` are as in `run`. Bad input raises `InputError`.
    """
    source, ignored = _without_ignored(read_source(scenario).overridden(overrides or {}))
    setup = prepare(source)
    with about(source.name):
        rates = read_rates(setup.scenario.durability, setup.topology.network)
        components = Components(setup.config, rates.afr)
        times = {}
        with terminal.progress("rebuilding", len(rates.afr) + 1, shown=progress) as advance:
            for kind in rates.afr:
                times[kind] = time_to_rebuild(setup, rates, components, kind, Effort())
                advance(1)
            result = assess(setup, rates, components, times)
    return structs.replace(
        result,
        left_out=(*result.left_out, *ignored_line(ignored)),
        warnings=(*setup.warnings, *result.warnings, *data_doubts(setup, rates)),
    )


def _without_ignored(source: Source) -> tuple[Source, list[str]]:
    """`fail` events stay, since the placement makes room for them."""
    scenario = source.parse()
    ignored = [f"[{key}]" for key in _IGNORED_TABLES if key in source.table]
    ignored += ["[[event]]"] * bool(scenario.event)
    table = {key: value for key, value in source.table.items() if key not in _IGNORED_TABLES}
    table["event"] = [event for event in table.get("event", ()) if event["kind"] == "fail"]
    changes: dict[str, Any] = {"data.payload": "none"}
    if isinstance(strategies := scenario.repair.strategy, tuple) and strategies[1:]:
        changes["repair.strategy"] = strategies[0]
        ignored.append(f"the strategies after {strategies[0]}")
    return replace(source, table=table).overridden(changes), ignored


def time_to_rebuild(
    setup: Setup, rates: Rates, components: Components, kind: Level, effort: Effort
) -> RebuildTime | None:
    if kind in rates.given_seconds:
        return RebuildTime(rates.given_seconds[kind], "given")
    if not setup.data.size:
        raise InputError(f"data: nothing is stored; give some, or durability.{kind}_rebuild")
    return rebuild_time(setup, components, kind, effort)


def assess(
    setup: Setup,
    rates: Rates,
    components: Components,
    times: Mapping[Level, RebuildTime | None],
    sampling: float = 1,
) -> Durability:
    """`components` and `times` have the kinds that fail. Less `sampling` takes smaller samples."""
    code, seed = setup.config.code, setup.scenario.seed
    counts = {kind: len(components.of_kind(kind)) for kind in rates.afr}
    odds = {k: rates.afr[k] * (t.seconds if t else 0) / SECONDS_A_YEAR for k, t in times.items()}
    load = sum(counts[kind] * odds[kind] for kind in odds)
    failures = Failures([*rates.afr.values()], [*odds.values()], load if rates.shared else None)
    try:
        _require_keeping_up(odds, load if rates.shared else 0)
        found = loss_frequency(components, failures, derive_seed(seed, "overlap"), sampling)
    except OverloadError as error:
        raise OverloadError(_overload(error, rates, times)) from None
    losses = math.fsum(found.by_cause.values())
    chance = -math.expm1(-losses)
    return Durability(
        label=full_label(code),
        code=CodeSummary.of(code),
        overhead=code.n * code.l / code.M,
        data_bytes=setup.data.size,
        stripes=setup.config.placement.stripes,
        seed=seed,
        survives=setup.survives,
        losses_per_year=losses,
        stripe_losses_per_year=found.of_a_stripe,
        annual_loss_probability=chance,
        nines=abs(math.log10(max(chance, _LEAST_CHANCE))),
        relative_error=found.standard_error / losses if losses else 0,
        upper_bound=found.upper_bound,
        concurrent="shared" if rates.shared else "independent",
        domains=counts,
        afr=rates.afr,
        rebuild_seconds={kind: time and time.seconds for kind, time in times.items()},
        rebuild_method={kind: time and time.method for kind, time in times.items()},
        causes=tuple(_causes(found, [*rates.afr], losses)),
        assumptions=tuple(assumptions(setup, rates, times, found)),
        left_out=(*_not_failing(components), *LEFT_OUT),
        warnings=(
            *rates.warnings,
            *_doubts(times, load),
            *_placement_doubts(setup, components, times),
        ),
    )


def _require_keeping_up(odds: Mapping[Level, float], shared_load: float) -> None:
    for kind, own in odds.items():
        if own >= 1:
            raise OverloadError(
                f"a {kind} fails {own:.3g} times in the time that its rebuild takes"
            )
    if shared_load >= 1:
        raise OverloadError(f"each day's failures take {shared_load:.3g} days to repair")


def _overload(error: Exception, rates: Rates, times: Mapping[Level, RebuildTime | None]) -> str:
    kinds = (
        f"{kind}_afr = {rates.afr[kind]:g} and {format_seconds(time.seconds)} to rebuild"
        for kind, time in times.items()
        if time
    )
    return (
        f"durability: repairs cannot keep up with failures: {error}, with {', '.join(kinds)}; "
        "rebuild faster, or check that no rate is a percentage: 2% is 0.02"
    )


def _causes(found: Frequency, kinds: list[Level], losses: float) -> Iterator[Cause]:
    for counts, rate in sorted(found.by_cause.items(), key=lambda cause: -cause[1]):
        if rate >= _LEAST_SHARE * losses:
            failed = {kind: x for kind, x in reversed([*zip(kinds, counts, strict=True)]) if x}
            label = cause_label(failed)
            yield Cause(label=label, failures=failed, losses_per_year=rate, share=rate / losses)


def _not_failing(components: Components) -> Iterator[str]:
    pool = components.pool
    for kind in LEVELS:
        exists = any(pool.label(host, kind) for host in range(len(pool.names)))
        if exists and kind not in components.kinds:
            yield f"failures of {kind}s: durability.{kind}_afr is 0"


def ignored_line(ignored: Sequence[str]) -> list[str]:
    return [f"ignored in the scenario: {', '.join(ignored)}"] if ignored else []


def _doubts(times: Mapping[Level, RebuildTime | None], load: float) -> Iterator[str]:
    if load >= 1:
        yield (
            f"durability: {load:.3g} rebuilds are under way on average, and each is taken to run "
            "at full speed; if they share disks or links, repairs cannot keep up with failures"
        )
    for kind, time in times.items():
        if time and time.why_in_place:
            yield (
                f"durability: a lost {kind} cannot be rebuilt on the survivors "
                f"({time.why_in_place}). {in_place(kind)}"
            )


def _placement_doubts(
    setup: Setup, components: Components, times: Mapping[Level, RebuildTime | None]
) -> Iterator[str]:
    n, hosts, time = setup.config.code.n, len(components.pool.names), times.get("host")
    onto_survivors = time and time.method != "given" and not time.why_in_place
    if setup.recovery.spread and onto_survivors and hosts == n:
        yield (
            f"durability: with {hosts} hosts for {n} nodes, a lost host's nodes are rebuilt beside "
            "others of their stripes. If your system would wait for a new host, as Ceph does, set "
            'recovery.onto = "same", and give the wait as recovery.delay'
        )
    asked = setup.scenario.placement
    wider = [kind for kind in times if not at_least(setup.survives, kind)]
    if wider and not (asked.survive or asked.vertices):
        yield (
            f"durability: the loss of one {wider[0]} can lose data; "
            f'placement.survive = "{wider[0]}" avoids that, or says what would'
        )


def data_doubts(setup: Setup, rates: Rates) -> Iterator[str]:
    """Where the scenario makes rebuilds quicker than they would be."""
    if rates.afr.keys() - rates.given_seconds.keys():
        data, network = setup.scenario.data, setup.config.network
        if data.size is None and data.per_disk is None and data.file is None:
            yield (
                f"durability: rebuilds are timed for the default {format_size(setup.data.size)} of "
                "data, which makes the nines far too many; set data.per_disk or data.size"
            )
        elif data.per_disk is not None and not any(v.disk for v in network.vertices.values()):
            yield "durability: no disk has a rate, so only links slow a rebuild; set topology.disk"
