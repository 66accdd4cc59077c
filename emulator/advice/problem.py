"""What the user asks: a scenario's network, code or n and k, data, repair settings and limits."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

from meshmend.codes import LinearCode
from meshmend.codes.construction import Shape
from meshmend.codes.factory import make_without_matrices
from meshmend.emulator.advice.result import Measure
from meshmend.emulator.durability.assessment import without_ignored
from meshmend.emulator.durability.rates import Rates, read_rates
from meshmend.emulator.placement.errors import TooFewHostsError
from meshmend.emulator.scenario.code_label import full_label, label
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.prepare import build_code, prepare
from meshmend.emulator.scenario.resolved import CODE_FILE, code_table
from meshmend.emulator.scenario.schema import Scenario
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import Source
from meshmend.errors import InputError, suggestion
from meshmend.nodes.network import Network
from meshmend.nodes.planning.arcs import is_priced

Holders = tuple[str, ...]  # the vertex of each coordinate

_TREE_FOR_GOAL = {"traffic": "min-traffic", "time": "min-time"}
_ROUNDING = Fraction(1, 10**9)  # so that the float nearest to 12/7 admits 12/7


@dataclass(frozen=True, eq=False)
class Candidate:
    table: dict[str, Any]  # as under [code]
    code: LinearCode
    is_object: bool = False  # it came from Python, so the table may not build it

    @classmethod
    def of(cls, table: dict[str, Any]) -> "Candidate":
        return cls(table, make_without_matrices(**table))


@dataclass(frozen=True, eq=False)
class Trial:
    candidate: Candidate
    rules: dict[str, Any]  # the [placement] that it keeps to
    holders: Holders  # in a cluster, of one stripe that stands for all
    yours: bool = False


@dataclass(frozen=True)
class Problem:
    source: Source  # without what advice ignores
    scenario: Scenario  # as it was written
    setup: Setup  # of two copies, for what all codes share
    rates: Rates
    plain: Candidate | None  # RS with the n and k that were asked for; None for the menu
    yours: Candidate | None
    goal: str
    max_overhead: Fraction | None
    min_nines: float | None
    max_message: int | None
    keep_placement: bool
    is_cluster: bool
    ignored: tuple[str, ...]

    @property
    def network(self) -> Network:
        return self.setup.config.network

    @property
    def measure(self) -> Measure:
        """The field of an operation that choices are ranked by."""
        if self.goal == "time":
            return "seconds"
        return "cost" if is_priced(self.network) else "payload_bytes"

    def name_of(self, one: Candidate) -> str:
        """The menu's codes differ in n and k, so their names have those."""
        return label(one.table) if self.plain else full_label(one.code)

    def fits(self, storage: Fraction) -> bool:
        return self.max_overhead is None or storage <= self.max_overhead + _ROUNDING

    def admits(self, message: int) -> bool:
        return self.max_message is None or message <= self.max_message

    def columns(self, code: LinearCode) -> int:
        size = Fraction(self.setup.data.size, self.scenario.data.stripes if self.is_cluster else 1)
        if self.scenario.data.per_disk is not None:
            size *= overhead(self.setup.config.code) / overhead(code)
        return math.ceil(size / code.M)


def overhead(code: LinearCode | Shape) -> Fraction:
    """Bytes stored for each byte of data."""
    return Fraction(code.n * code.l, code.M)


def limit_admitting(storage: Fraction) -> float:
    """A short number to type, rounded up."""
    return math.ceil(storage * 1000) / 1000


def read_problem(
    source: Source,
    goal: str,
    max_overhead: float | None,
    min_nines: float | None,
    max_message: int | None,
    keep_placement: bool,
) -> Problem:
    """With no `max_overhead`, the limit is what the scenario's own code stores, or else n/k."""
    if goal not in _TREE_FOR_GOAL:
        raise InputError(f"--goal: unknown goal {goal!r}; {suggestion(goal, _TREE_FOR_GOAL)}")
    limits = {"max_overhead": max_overhead, "min_nines": min_nines, "max_message": max_message}
    for name, given in limits.items():
        if not isinstance(given, Real | None):
            raise InputError(f"{name} must be a number; got {given!r}")
    if min_nines is not None and not 0 <= min_nines < math.inf:
        raise InputError(f"--min-nines: must be a number of 0 or more, like 11; got {min_nines}")
    source = replace(source, table={"code": {}} | source.table)
    scenario = source.parse()
    with about(source.name):
        yours, plain = _read_code(scenario, source)
    if max_message is not None and max_message < (k := plain.code.k if plain else 1):
        raise InputError(f"--max-message: must be from k = {k} up, got {max_message}")
    bare, ignored = _as_advised(source, scenario, goal)
    setup = _shared_setup(bare, plain)
    with about(source.name):
        if not setup.data.size:
            key = next(x for x in ("file", "per_disk", "size") if x in bare.table["data"])
            raise InputError(f"data.{key}: with no data every code repairs for nothing; give some")
        rates = read_rates(scenario.durability, setup.topology.network)
    listed = scenario.placement.vertices is not None
    return Problem(
        source=bare,
        scenario=scenario,
        setup=setup,
        rates=rates,
        plain=plain,
        yours=yours,
        goal=goal,
        max_overhead=_limit(max_overhead, yours or plain),
        min_nines=min_nines,
        max_message=max_message,
        keep_placement=keep_placement or (listed and _is_cluster(scenario)),
        is_cluster=_is_cluster(scenario),
        ignored=ignored,
    )


def _is_cluster(scenario: Scenario) -> bool:
    """Whether rules place many stripes. Listed vertices put them all on the same hosts."""
    many = scenario.data.stripes > 1 and scenario.placement.vertices is None
    return many or scenario.data.per_disk is not None


def _read_code(scenario: Scenario, source: Source) -> tuple[Candidate | None, Candidate | None]:
    """The user's own code, and plain RS."""
    table, yours = scenario.code, None
    if isinstance(table, LinearCode):
        code = build_code(table, source.base)
        yours = Candidate(code_table(code, lambda _custom: CODE_FILE), code, is_object=True)
    elif isinstance(table, dict) and "family" in table:
        yours = Candidate(table, code := build_code(table, source.base, lengths_only=True))
    elif table == {}:
        if scenario.placement.vertices is not None:
            raise InputError(
                "placement.vertices: the codes of the menu differ in n; give code.n and code.k, "
                "or list the hosts in placement.among"
            )
        return None, None
    elif isinstance(table, dict) and len(table) == 2 and table.keys() < {"n", "k", "m"}:
        code = build_code({"family": "rs", **table}, source.base)
    else:
        raise InputError(
            "code: give just n and k, like n = 12, k = 8; or a whole code, with its family; "
            "or nothing, to try the codes in common use"
        )
    return yours, Candidate.of({"family": "rs", "n": code.n, "k": code.k})


def _limit(limit: float | None, asked: Candidate | None) -> Fraction | None:
    if limit is None:
        return overhead(asked.code) if asked else None
    if asked is None:
        if not 1 < limit < math.inf:
            raise InputError(f"--max-overhead: must be a number above 1, like 1.5; got {limit}")
        return Fraction(limit)
    n, k = asked.code.n, asked.code.k
    if not math.isfinite(limit) or limit < Fraction(n, k) - _ROUNDING:
        raise InputError(
            f"--max-overhead: must be a number of at least n/k = {n}/{k}, which is what "
            f"plain RS stores for each byte of data; got {limit}; "
            f"try {limit_admitting(Fraction(n, k))} or more"
        )
    return max(Fraction(n, k), Fraction(limit))


def _as_advised(source: Source, scenario: Scenario, goal: str) -> tuple[Source, tuple[str, ...]]:
    """The scenario that every code is tried in, and the names of what it ignores."""
    bare, ignored = without_ignored(source)
    changes: dict[str, Any] = {}
    if "tree" not in source.table.get("repair", {}):
        changes["repair.tree"] = _TREE_FOR_GOAL[goal]
    if not _is_cluster(scenario):
        if scenario.data.stripes > 1:
            changes["data.stripes"] = 1
            ignored.append("data.stripes")
        if scenario.recovery.onto == "spread":
            changes["recovery.onto"] = "same"
            ignored.append("recovery.onto")
    if isinstance(scenario.repair.strategy, tuple) and scenario.repair.strategy[1:]:
        changes["repair.strategy"] = "auto"
        ignored.append("the list in repair.strategy")
    return bare.overridden(changes), tuple(ignored)


def _shared_setup(bare: Source, plain: Candidate | None) -> Setup:
    among = {key: x for key, x in bare.table.get("placement", {}).items() if key == "among"}
    code, placement = {"family": "replication", "n": 2}, {"spread": "hosts"} | among
    try:
        return prepare(bare.overridden({"code": code, "placement": placement, "data.stripes": 1}))
    except TooFewHostsError:  # said again of the user's own n
        asked = plain.table if plain else {"family": "replication", "n": 3}
        prepare(bare.overridden({"code": asked, "placement": placement}))
        raise
