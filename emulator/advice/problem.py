"""What the user asks: a scenario's network, n and k, data, repair settings and constraints."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import msgspec

from meshmend.codes import LinearCode, make_code
from meshmend.codes.construction import MAX_M, Shape
from meshmend.emulator.common.seeds import derive_seed
from meshmend.emulator.placement.demands import Store, read_demands
from meshmend.emulator.placement.place import place
from meshmend.emulator.placement.settings import PlacementTable
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.events import vertices_that_must_store
from meshmend.emulator.scenario.prepare import build_code, prepare
from meshmend.emulator.scenario.schema import Scenario
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import Source
from meshmend.errors import InputError, suggestion
from meshmend.nodes.network import Network
from meshmend.nodes.planning.arcs import is_priced

Measure = Literal["payload_bytes", "cost", "seconds"]
Holders = tuple[str, ...]  # the vertex of each coordinate

GOALS = ("traffic", "time")
DEFAULT_MAX_MESSAGE = 1024  # Measuring a code takes time in proportion to M cubed.

_IGNORED_TABLES = {
    "noise": "[noise]",
    "integrity": "[integrity]",
    "event": "[[event]]",
    "faults": "[faults]",
    "recovery": "[recovery]",
    "sweep": "[sweep]",
}
_ROUNDING = Fraction(1, 10**9)  # so that the float nearest to 12/7 admits 12/7


@dataclass(frozen=True, eq=False)
class Candidate:
    table: dict[str, Any]  # as under [code]
    code: LinearCode

    @classmethod
    def of(cls, table: dict[str, Any]) -> "Candidate":
        return cls(table, make_code(**table))


@dataclass(frozen=True, eq=False)
class Trial:
    """A code on a placement."""

    candidate: Candidate
    holders: Holders


@dataclass(frozen=True)
class Problem:
    source: Source  # without what advice ignores
    setup: Setup  # of plain RS, for what all codes share
    goal: str
    max_overhead: Fraction
    max_message: int
    pool: Holders  # the vertices that may store, in name order
    start: Holders  # the scenario's own placement
    keep_placement: bool
    over_racks: bool
    yours: Candidate | None
    ignored: tuple[str, ...]

    @property
    def network(self) -> Network:
        return self.setup.config.network

    @property
    def n(self) -> int:
        return self.setup.config.code.n

    @property
    def k(self) -> int:
        return self.setup.config.code.k

    @property
    def measure(self) -> Measure:
        """The field of an operation that choices are ranked by."""
        if self.goal == "time":
            return "seconds"
        return "cost" if is_priced(self.network) else "payload_bytes"

    def fits(self, storage: Fraction) -> bool:
        return storage <= self.max_overhead + _ROUNDING

    def columns(self, code: LinearCode) -> int:
        return -(-self.setup.data.size // code.M)

    def allows(self, holders: Holders) -> bool:
        """Whether vertices of the pool are spread as the scenario asks."""
        return not self.over_racks or _alike(self.network, holders, self.start)


def overhead(code: LinearCode | Shape) -> Fraction:
    """Bytes stored for each byte of data."""
    return Fraction(code.n * code.l, code.M)


def limit_admitting(storage: Fraction) -> float:
    """A short number to type, rounded up."""
    return math.ceil(storage * 1000) / 1000


def read_problem(
    source: Source,
    *,
    goal: str = "traffic",
    max_overhead: float | None = None,
    max_message: int = DEFAULT_MAX_MESSAGE,
    keep_placement: bool = False,
) -> Problem:
    """With no `max_overhead`, the limit is what the scenario's own code stores, or else n/k."""
    if goal not in GOALS:
        raise InputError(f"--goal: unknown goal {goal!r}; {suggestion(goal, GOALS)}")
    scenario = source.parse()
    with about(source.name):
        _check_keys(scenario)
        yours = _own_code(scenario.code, source)
        code = yours.code if yours else build_code({"family": "rs", **scenario.code}, source.base)
    if not code.k <= max_message <= MAX_M:
        raise InputError(f"--max-message: must be from k = {code.k} to {MAX_M}, got {max_message}")
    limit = overhead(code) if max_overhead is None else _limit(max_overhead, code)
    bare, ignored = _without_ignored(source, scenario)
    # The placement is read apart, since only advice takes `vertices` beside the other keys.
    lengths_only = {"code": {"family": "rs", "n": code.n, "k": code.k}, "data.payload": "none"}
    setup = prepare(bare.overridden(lengths_only | {"placement": {}}))
    with about(source.name):
        if not setup.data.size:
            key = "data.file" if scenario.data.file else "data.size"
            raise InputError(f"{key}: with no data every code repairs for nothing; give some")
        pool, start = _pool_and_start(scenario, setup)
    return Problem(
        source=bare,
        setup=setup,
        goal=goal,
        max_overhead=limit,
        max_message=max_message,
        pool=pool,
        start=start,
        keep_placement=keep_placement,
        over_racks=scenario.placement.spread == "racks",
        yours=yours,
        ignored=ignored,
    )


def _check_keys(scenario: Scenario) -> None:
    placement = scenario.placement
    unmet = {
        "placement.spread": placement.spread == "sites",
        "placement.local": placement.local is not None,
        "placement.survive": placement.survive is not None,
    }
    for key in (key for key, given in unmet.items() if given):
        raise InputError(
            f'{key}: advice keeps only to placement.among and to spread = "hosts" or "racks"; '
            "leave the key out, or compare codes with `meshmend sweep`"
        )
    if scenario.data.per_disk is not None:
        raise InputError("data.per_disk: advice compares codes on the same data; give data.size")


def _own_code(table: object, source: Source) -> Candidate | None:
    if isinstance(table, dict) and "family" in table:
        return Candidate(table, build_code(table, source.base))
    if not isinstance(table, dict) or table.keys() != {"n", "k"}:
        raise InputError(
            "code: give just n and k, like n = 12, k = 8; or a whole code, with its family"
        )
    return None


def _limit(limit: float, code: LinearCode) -> Fraction:
    least = Fraction(code.n, code.k)
    if not math.isfinite(limit) or limit < least - _ROUNDING:
        raise InputError(
            f"--max-overhead: must be a number of at least n/k = {code.n}/{code.k}, which is what "
            f"plain RS stores for each byte of data; got {limit}; "
            f"try {limit_admitting(least)} or more"
        )
    return max(least, Fraction(limit))


def _without_ignored(source: Source, scenario: Scenario) -> tuple[Source, tuple[str, ...]]:
    ignored = [shown for key, shown in _IGNORED_TABLES.items() if source.table.get(key)]
    if scenario.data.stripes > 1:
        ignored.append("data.stripes")
    strategy = scenario.repair.strategy
    strategies = strategy if isinstance(strategy, tuple) else (strategy,)
    if len(strategies) > 1:
        ignored.append("the list in repair.strategy")
    table = {key: value for key, value in source.table.items() if key not in _IGNORED_TABLES}
    single = strategies[0] if len(strategies) == 1 else "auto"
    bare = replace(source, table=table).overridden({"data.stripes": 1, "repair.strategy": single})
    return bare, tuple(ignored)


def _pool_and_start(scenario: Scenario, setup: Setup) -> tuple[Holders, Holders]:
    topology, settings = setup.topology, scenario.placement

    def placed(table: PlacementTable, must_store: Sequence[Store]) -> tuple[Holders, Holders]:
        demands = read_demands(table, topology, setup.config.code, must_store)
        placement, _rules = place(demands, stripes=1, seed=derive_seed(scenario.seed, "placement"))
        if len(set(placement.holders(0))) < demands.n:
            key = "vertices" if table.vertices else "spread"
            raise InputError(
                f"placement.{key}: this puts several nodes on a host, and advice puts one on each; "
                "leave the key out, or compare codes with `meshmend sweep`"
            )
        return tuple(placement.names), placement.holders(0)

    if settings.vertices is None:
        pool, start = placed(settings, vertices_that_must_store(scenario.event, topology))
        # Making room for an event's vertex can crowd a rack.
        even = placed(msgspec.structs.replace(settings, among=pool), ())[1]
        crowded = settings.spread == "racks" and not _alike(topology.network, start, even)
        return pool, even if crowded else start
    start = placed(PlacementTable(vertices=settings.vertices), ())[1]
    pool = placed(msgspec.structs.replace(settings, vertices=None), start[:1])[0]
    if outside := [name for name in start if name not in pool]:
        raise InputError(f"placement.vertices: {outside[0]!r} is not in placement.among; add it")
    even = placed(PlacementTable(among=pool, spread=settings.spread), ())[1]
    if settings.spread == "racks" and not _alike(topology.network, start, even):
        raise InputError(
            'placement.vertices: spread = "racks" asks for a more even spread over the racks; '
            "list other vertices, or leave one of the two keys out"
        )
    return pool, start


def _alike(network: Network, one: Holders, other: Holders) -> bool:
    racks = (Counter(network.vertices[name].rack for name in each) for each in (one, other))
    first, second = (sorted(counts.values()) for counts in racks)
    return first == second
