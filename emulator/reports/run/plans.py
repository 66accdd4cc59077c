"""Follows an operation's plans: when each was in force, and what of its traffic was kept."""

from collections import Counter, defaultdict

from msgspec import Struct

from meshmend.emulator.recording.account import kept_flows
from meshmend.emulator.recording.records import Stored
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Flow, JobId, Planned

_MOST_LINKS = 10_000  # in all the plans that a page holds of one operation and strategy


class PlanInForce(Struct):
    """Times count from the operation's start."""

    stripe: int
    attempt: int | None  # of its job, from 1; None for an audit
    start_ns: int
    end_ns: int | None  # None if it was neither replaced nor finished
    helpers: list[str]
    links: list[tuple[str, str, float]]  # with the symbols per codeword


def helpers_of(plan: Planned) -> list[str]:
    """A plan can name a helper whose share turns out to be empty."""
    sending = {step.vertex for flow in plan.flows for step in flow.steps if step.helps}
    named = dict.fromkeys(name for flow in plan.flows for name in flow.helpers)
    return [name for name in named if name in sending]


def _rows_on_links(flow: Flow) -> Counter[Edge]:
    vertices = {step.step: step.vertex for step in flow.steps}
    rows: Counter[Edge] = Counter()
    for step in flow.steps:
        if step.parent is not None and vertices[step.parent] != step.vertex:
            rows[step.vertex, vertices[step.parent]] += step.rows
    return rows


def _symbols_on_links(plan: Planned) -> list[tuple[str, str, float]]:
    """The flows of a split repair count by their shares of the codewords."""
    columns = sum(flow.columns for flow in plan.flows) or 1
    symbols: dict[Edge, float] = defaultdict(float)
    for flow in plan.flows:
        for link, rows in _rows_on_links(flow).items():
            symbols[link] += rows * flow.columns / columns
    return [(*link, each) for link, each in symbols.items() if each]


class PlanLog:
    def __init__(self, *, keep_plans: bool) -> None:
        self.kept_bytes: Counter[Edge] = Counter()
        self.stored_ns: dict[int, int] = {}  # by stripe, when a node of it was last stored
        self.stores = 0
        self.in_force: list[PlanInForce] = []  # empty if not asked for, or if there are too many
        self._links_left = _MOST_LINKS if keep_plans else -1
        self._open: dict[JobId, list[Planned]] = {}
        self._current: dict[JobId, PlanInForce] = {}

    def last_plan(self, plan: Planned) -> Planned | None:
        """The one that this plan replaces, which is never an audit. Ask before it is added."""
        return next((x for x in reversed(self._open.get(plan.job, ())) if not x.audit), None)

    def add_plan(self, time_ns: int, plan: Planned) -> None:
        job = plan.job
        attempts = self._open.setdefault(job, [])
        attempts.append(plan)
        self._end(job, time_ns)
        if self._links_left < 0:
            return
        links = _symbols_on_links(plan)
        attempt = None if plan.audit else sum(not each.audit for each in attempts)
        current = PlanInForce(plan.stripe, attempt, time_ns, None, helpers_of(plan), links)
        self._current[job] = current
        self.in_force.append(current)
        self._links_left -= len(links)
        if self._links_left < 0:
            self.in_force.clear()

    def add_stored(self, time_ns: int, stored: Stored) -> None:
        job = stored.job
        self._end(job, time_ns)
        self.stored_ns[stored.stripe] = time_ns
        self.stores += 1
        for _plan, flow in kept_flows(stored.kept, self._open.pop(job), stored.vertex):
            for link, rows in _rows_on_links(flow).items():
                self.kept_bytes[link] += rows * stored.kept[flow.number]

    def _end(self, job: JobId, time_ns: int) -> None:
        if current := self._current.pop(job, None):
            current.end_ns = time_ns

    def whole_ns(self) -> list[int]:
        """When each stripe had all its planned nodes again, in order."""
        unfinished = {stripe for stripe, _part in self._open}
        return sorted(ns for stripe, ns in self.stored_ns.items() if stripe not in unfinished)
