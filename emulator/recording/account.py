"""The running totals of one operation."""

from collections import Counter, defaultdict
from fractions import Fraction
from operator import add, attrgetter

from meshmend.emulator.recording.records import (
    Busy,
    DiskRead,
    DiskUse,
    Ended,
    Record,
    Retried,
    Served,
    Stalled,
    Started,
    Stored,
    Traffic,
)
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Accused, Disputed, Flow, JobId, Planned
from meshmend.nodes.planning.time_model import Resource

SUMMED = (
    "payload_bytes",
    "header_bytes",
    "parity_bytes",
    "control_bytes",
    "repeat_bytes",
    "wire_bytes",
    "lost_bytes",
    "messages",
    "damaged_symbols",
    "corrected_symbols",
    "miscorrected_symbols",
    "repeated_messages",
)
_summed = attrgetter(*SUMMED)


def kept_flows(
    kept: dict[int, int], plans: list[Planned], root: str | None
) -> list[tuple[Planned, Flow]]:
    """The flows that gave columns to what a root stored, the last epoch's last."""
    # A root that has crashed numbers its flows afresh, so the later one of a number counts.
    own = (plan for plan in plans if root in (None, plan.root))
    by_number = {flow.number: (plan, flow) for plan in own for flow in plan.flows}
    return [by_number[number] for number in sorted(kept)]


class Account:
    """A job's traffic is added after its `Stored` record, which says what of it was of use."""

    def __init__(self, started: Started, start_ns: int) -> None:
        self.started = started
        self.start_ns = self.end_ns = start_ns
        self.ended: Ended | None = None
        self.accused: set[str] = set()
        self.disputed: dict[Edge, None] = {}
        self.reads: Counter[tuple[str, int]] = Counter()  # by vertex and disk
        self.writes: Counter[tuple[str, int]] = Counter()
        self.busy_ns: dict[Resource, int] = {}
        self.first_stall_ns: int | None = None
        self.stalled_ns = 0
        self._stalled_since_ns: int | None = None

        self.replans = 0
        self.helpers: dict[str, None] = {}
        self.searches: set[str] = set()
        self.columns_by_strategy: Counter[str] = Counter()
        self.fallback = False
        self.bound = 0.0
        self.floor: float | None = None
        self.floor_solved: dict[int, bool | None] = {}  # by stripe; its last store decides
        self.stores = self.stores_compared = 0
        self.restored_bytes = 0
        self.healthy_ns: list[int] = []  # the latencies of reads
        self.degraded_ns: list[int] = []
        self.wrong_symbols = 0
        self.wrong_at_root: int | None = None

        self._totals = [0] * len(SUMMED)
        self.useful_bytes = 0
        self.symbols: dict[Edge, Fraction | int] = defaultdict(int)
        self.payload: dict[Edge, int] = defaultdict(int)
        self.wire: dict[Edge, int] = defaultdict(int)

        self._plans: dict[int, dict[JobId, list[Planned]]] = defaultdict(dict)  # by stripe
        # Of stored jobs, by stripe: the columns kept by epoch and step, and those of last epochs.
        self._kept: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)
        self._last: dict[int, dict[int, int]] = defaultdict(dict)

    @property
    def totals(self) -> dict[str, int]:
        return dict(zip(SUMMED, self._totals, strict=True))

    def add(self, time_ns: int, record: Record) -> None:
        match record:
            case Traffic():
                self.add_traffic(record)
            case Planned():
                self._add_plan(record)
            case Stored():
                self._add_stored(record)
            case Served():
                (self.degraded_ns if record.degraded else self.healthy_ns).append(record.latency_ns)
            case Ended():
                self.ended, self.end_ns = record, time_ns
                self._end_stall(time_ns)
            case Stalled(final=False):
                self._stall(time_ns)
            case Retried():
                self._end_stall(time_ns)
            case Accused():
                self.accused.add(record.vertex)
            case Disputed():
                self.disputed[record.link] = None
            case Busy():
                self.busy_ns[record.kind, record.vertex, record.part] = record.busy_ns
            case DiskUse():
                uses = self.reads if isinstance(record, DiskRead) else self.writes
                uses[record.vertex, record.disk] = record.bytes

    def _stall(self, time_ns: int) -> None:
        if self._stalled_since_ns is None:
            self._stalled_since_ns = time_ns
        if self.first_stall_ns is None:
            self.first_stall_ns = time_ns

    def _end_stall(self, time_ns: int) -> None:
        if self._stalled_since_ns is not None:
            self.stalled_ns += time_ns - self._stalled_since_ns
            self._stalled_since_ns = None

    def _add_plan(self, plan: Planned) -> None:
        earlier = self._plans[plan.stripe].setdefault(plan.job, [])
        self.replans += bool(earlier)
        earlier.append(plan)

    def _add_stored(self, stored: Stored) -> None:
        plans = self._plans[stored.stripe].pop(stored.job)
        flows = kept_flows(stored.kept, plans, stored.vertex)
        last = flows[-1][0]
        self._kept[stored.stripe] |= {
            (plan.epoch, step.step): stored.kept[flow.number]
            for plan, flow in flows
            for step in flow.steps
        }
        self._last[stored.stripe][last.epoch] = sum(flow.columns for flow in last.flows)
        for flow in last.flows:
            self.searches.add(flow.search)
            if flow.messages != "copy":
                # A plan can name a helper whose share turns out to be empty.
                sending = {step.vertex for step in flow.steps if step.helps}
                self.helpers |= dict.fromkeys(name for name in flow.helpers if name in sending)
                self.columns_by_strategy[flow.used] += flow.columns
                self.fallback |= flow.fallback
        self.bound += stored.bound or 0
        if stored.floor is not None:
            self.floor = (self.floor or 0) + stored.floor
            self.floor_solved[stored.stripe] = stored.floor_solved
        rows = last.flows[0].steps[0].rows if last.wanted is None else len(last.wanted)
        self.restored_bytes += rows * sum(stored.kept.values())
        self.stores += 1
        self.stores_compared += stored.wrong_symbols is not None
        self.wrong_symbols += stored.wrong_symbols or 0
        if stored.wrong_at_root is not None:
            self.wrong_at_root = (self.wrong_at_root or 0) + stored.wrong_at_root

    def add_traffic(self, traffic: Traffic) -> None:
        link = traffic.source, traffic.target
        self._totals = list(map(add, self._totals, _summed(traffic)))
        self.wire[link] += traffic.wire_bytes
        if not traffic.rows:
            return
        self.payload[link] += traffic.payload_bytes
        if (kept := self._kept.get(traffic.stripe)) is None:
            return
        self.useful_bytes += traffic.rows * kept.get((traffic.epoch, traffic.step), 0)
        if (columns := self._last[traffic.stripe].get(traffic.epoch)) is not None:
            whole = traffic.payload_bytes == traffic.rows * columns
            self.symbols[link] += (
                traffic.rows if whole else Fraction(traffic.payload_bytes, columns)
            )

    def is_open(self, stripe: int) -> bool:
        """Whether a job of the stripe has plans, and is not stored."""
        return bool(self._plans.get(stripe))

    def settle(self, stripe: int) -> None:
        """Let go of a stored stripe whose traffic so far is in. What comes later is waste."""
        del self._kept[stripe], self._last[stripe], self._plans[stripe]
