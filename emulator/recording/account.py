"""The running totals of one operation."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

from meshmend.emulator.recording.records import Ended, Started, Stored, Traffic
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Flow, Planned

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
    "repeated_messages",
)


def kept_flows(kept: dict[int, int], plans: list[Planned]) -> list[tuple[Planned, Flow]]:
    """The flows that gave columns to a stored stripe, the last epoch's last."""
    # A root that has crashed numbers its flows afresh, so the later one of a number counts.
    by_number = {flow.number: (plan, flow) for plan in plans for flow in plan.flows}
    return [by_number[number] for number in sorted(kept)]


@dataclass(frozen=True, slots=True)
class _Provenance:
    """Which traffic a stored stripe came from."""

    last_epoch: int
    last_columns: int
    kept_by_step: dict[tuple[int, int], int]  # columns, by (epoch, step)


class Account:
    """A stripe's traffic is added after its `Stored` record, which says what of it was of use."""

    def __init__(self, started: Started, start_ns: int) -> None:
        self.started = started
        self.start_ns = self.end_ns = start_ns
        self.ended: Ended | None = None
        self.accused: set[str] = set()
        self.disputed: dict[Edge, None] = {}
        self.reads: dict[str, int] = {}
        self.first_stall_ns: int | None = None
        self.stalled_ns = 0
        self._stalled_since_ns: int | None = None

        self.replans = 0
        self.helpers: dict[str, None] = {}
        self.searches: set[str] = set()
        self.columns_by_strategy: Counter[str] = Counter()
        self.fallback = False
        self.bound = 0.0
        self.stripes_compared = 0
        self.wrong_symbols = 0
        self.wrong_at_root: int | None = None

        self.totals = dict.fromkeys(SUMMED, 0)
        self.useful_bytes = 0
        self.symbols: dict[Edge, Fraction | int] = defaultdict(int)
        self.payload: Counter[Edge] = Counter()
        self.wire: Counter[Edge] = Counter()

        self._plans: dict[int, list[Planned]] = defaultdict(list)
        self._provenance: dict[int, _Provenance] = {}

    def stall(self, time_ns: int) -> None:
        if self._stalled_since_ns is None:
            self._stalled_since_ns = time_ns
        if self.first_stall_ns is None:
            self.first_stall_ns = time_ns

    def end_stall(self, time_ns: int) -> None:
        if self._stalled_since_ns is not None:
            self.stalled_ns += time_ns - self._stalled_since_ns
            self._stalled_since_ns = None

    def add_plan(self, plan: Planned) -> None:
        self.replans += bool(self._plans[plan.stripe])
        self._plans[plan.stripe].append(plan)

    def add_stored(self, stored: Stored) -> None:
        flows = kept_flows(stored.kept, self._plans.pop(stored.stripe))
        last = flows[-1][0]
        kept_by_step = {
            (plan.epoch, step.step): stored.kept[flow.number]
            for plan, flow in flows
            for step in flow.steps
        }
        columns = sum(flow.columns for flow in last.flows)
        self._provenance[stored.stripe] = _Provenance(last.epoch, columns, kept_by_step)
        for flow in last.flows:
            # A plan can name a helper whose share turns out to be empty.
            sending = {step.vertex for step in flow.steps if step.helps}
            self.helpers |= dict.fromkeys(name for name in flow.helpers if name in sending)
            self.searches.add(flow.search)
            self.columns_by_strategy[flow.used] += flow.columns
            self.fallback |= flow.fallback
        self.bound += stored.bound
        self.stripes_compared += stored.wrong_symbols is not None
        self.wrong_symbols += stored.wrong_symbols or 0
        if stored.wrong_at_root is not None:
            self.wrong_at_root = (self.wrong_at_root or 0) + stored.wrong_at_root

    def add_traffic(self, traffic: Traffic) -> None:
        link = traffic.source, traffic.target
        for name in SUMMED:
            self.totals[name] += getattr(traffic, name)
        self.wire[link] += traffic.wire_bytes
        if not traffic.rows:
            return
        self.payload[link] += traffic.payload_bytes
        if (origin := self._provenance.get(traffic.stripe)) is None:
            return
        self.useful_bytes += traffic.rows * origin.kept_by_step.get(
            (traffic.epoch, traffic.step), 0
        )
        if traffic.epoch == origin.last_epoch:
            whole = traffic.payload_bytes == traffic.rows * origin.last_columns
            share = traffic.rows if whole else Fraction(traffic.payload_bytes, origin.last_columns)
            self.symbols[link] += share

    def settle(self, stripe: int) -> None:
        """Let go of a stored stripe whose traffic so far is in. What comes later is waste."""
        del self._provenance[stripe]
