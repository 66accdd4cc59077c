"""From the records of one strategy's run to its operations' figures."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

from meshmend.emulator.results.records import DiskRead, Ended, Record, Started, Stored, Traffic
from meshmend.emulator.results.result import BusiestLink, EdgeLoad, Operation
from meshmend.nodes.network import NS_PER_SECOND, Edge, Network
from meshmend.nodes.notes import Accused, Disputed, Flow, Planned

_SUMMED = (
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


@dataclass(slots=True)
class _Finished:
    """A stripe that was stored, and the last epoch that gave columns to it."""

    stored: Stored
    epoch: int
    flows: list[Flow]
    kept_by_step: dict[tuple[int, int], int]  # columns, by (epoch, step)


@dataclass(slots=True)
class _Account:
    started: Started
    start_ns: int
    ended: Ended | None = None
    end_ns: int = 0
    replans: int = 0
    plans: dict[int, list[Planned]] = field(default_factory=lambda: defaultdict(list))
    finished: dict[int, _Finished] = field(default_factory=dict)
    accused: list[str] = field(default_factory=list)
    disputed: list[Edge] = field(default_factory=list)
    traffic: list[Traffic] = field(default_factory=list)
    reads: dict[str, int] = field(default_factory=dict)


class Metrics:
    def __init__(
        self, strategy: str, network: Network, codewords: int, *, real_bytes: bool
    ) -> None:
        self._strategy = strategy
        self._network = network
        self._codewords = codewords
        self._real_bytes = real_bytes
        self._accounts: dict[int, _Account] = {}

    def add(self, time_ns: int, record: Record) -> None:
        """Messages count through their `Traffic` totals; other records of no use are ignored."""
        match record:
            case Traffic():
                self._accounts[record.operation].traffic.append(record)
            case Started():
                self._accounts[record.operation] = _Account(record, time_ns)
            case Planned():
                account = self._accounts[record.operation]
                account.replans += bool(account.plans[record.stripe])
                account.plans[record.stripe].append(record)
            case Stored():
                account = self._accounts[record.operation]
                account.finished[record.stripe] = _finish(record, account.plans.pop(record.stripe))
            case Ended():
                account = self._accounts[record.operation]
                account.ended, account.end_ns = record, time_ns
            case Accused():
                self._accounts[record.operation].accused.append(record.vertex)
            case Disputed():
                self._accounts[record.operation].disputed.append(record.link)
            case DiskRead():
                self._accounts[record.operation].reads[record.vertex] = record.bytes

    def operations(self) -> list[Operation]:
        """Those that have ended, in the order of their events."""
        accounts = (self._accounts[number] for number in sorted(self._accounts))
        return [self._operation(account, account.ended) for account in accounts if account.ended]

    def _operation(self, account: _Account, ended: Ended) -> Operation:
        finished = [account.finished[stripe] for stripe in sorted(account.finished)]
        flows = [flow for job in finished for flow in job.flows]
        totals = {name: sum(getattr(item, name) for item in account.traffic) for name in _SUMMED}
        symbols, payload, wire, useful_bytes = _by_link(account)
        wrong = sum(job.stored.wrong_symbols or 0 for job in finished)
        at_root = [count for job in finished if (count := job.stored.wrong_at_root) is not None]
        return Operation(
            kind=account.started.kind,
            strategy=self._strategy,
            used=_used(flows),
            target=account.started.target,
            status=ended.status,
            verified=ended.status == "ok" if self._real_bytes else None,
            reason=ended.reason,
            helpers=tuple(dict.fromkeys(helper for flow in flows for helper in flow.helpers)),
            search="+".join(sorted({flow.search for flow in flows})) or None,
            fallback=any(flow.fallback for flow in flows),
            stripes=account.started.stripes,
            codewords=self._codewords,
            symbols=_number(sum(symbols.values())),
            bound=_number(round(sum(job.stored.bound for job in finished), 9)),
            wasted_bytes=totals["payload_bytes"] - useful_bytes,
            cross_rack_bytes=self._cross_rack_bytes(payload),
            cost=self._cost(wire),
            replans=account.replans,
            wrong_symbols=wrong if self._real_bytes else None,
            wrong_at_root=sum(at_root) if at_root else None,
            start_seconds=account.start_ns / NS_PER_SECOND,
            seconds=(account.end_ns - account.start_ns) / NS_PER_SECOND,
            accused=tuple(self._network.sorted(set(account.accused))),
            disputed=tuple(dict.fromkeys(account.disputed)),
            busiest_link=self._busiest(wire),
            disk_read_bytes={
                name: account.reads[name] for name in self._network.sorted(account.reads)
            },
            edges=self._edges(symbols, payload, wire),
            **totals,
        )

    def _in_order(self, links: dict[Edge, int]) -> list[Edge]:
        order = self._network.order
        return sorted(links, key=lambda link: (order[link[0]], order[link[1]]))

    def _edges(
        self, symbols: dict[Edge, Fraction | int], payload: dict[Edge, int], wire: dict[Edge, int]
    ) -> tuple[EdgeLoad, ...]:
        loads = []
        for a, b in self._in_order(wire):
            if (a, b) not in payload and (b, a) in payload:
                continue
            returned = wire.get((b, a), 0) if (a, b) in payload and (b, a) not in payload else 0
            loads.append(
                EdgeLoad(
                    source=a,
                    target=b,
                    symbols=_number(symbols.get((a, b), 0)),
                    payload_bytes=payload.get((a, b), 0),
                    wire_bytes=wire[a, b] + returned,
                    return_bytes=returned,
                )
            )
        return tuple(loads)

    def _busiest(self, wire: dict[Edge, int]) -> BusiestLink | None:
        links = self._network.links
        busy = {
            (a, b): 8 * wire[a, b] / links[a][b].bits_per_second for a, b in self._in_order(wire)
        }
        if not busy:
            return None
        a, b = max(busy, key=busy.__getitem__)
        return BusiestLink(source=a, target=b, wire_bytes=wire[a, b], busy_seconds=busy[a, b])

    def _cross_rack_bytes(self, payload: dict[Edge, int]) -> int | None:
        """Payload on the links that leave a rack, so that each crossing counts once."""
        vertices = self._network.vertices
        if all(vertex.rack is None for vertex in vertices.values()):
            return None
        leaving = (
            link for link in payload if vertices[link[0]].rack not in (None, vertices[link[1]].rack)
        )
        return sum(payload[link] for link in leaving)

    def _cost(self, wire: dict[Edge, int]) -> float | None:
        prices = [(self._network.links[a][b].cost, wire[a, b]) for a, b in self._in_order(wire)]
        priced = [price * size for price, size in prices if price is not None]
        return sum(priced) if priced else None


def kept_flows(kept: dict[int, int], plans: list[Planned]) -> list[tuple[Planned, Flow]]:
    """The flows that gave columns to a stored stripe, the last epoch's last."""
    # A root that has crashed numbers its flows afresh, so the later one of a number counts.
    by_number = {flow.number: (plan, flow) for plan in plans for flow in plan.flows}
    return [by_number[number] for number in sorted(kept)]


def _finish(stored: Stored, plans: list[Planned]) -> _Finished:
    flows = kept_flows(stored.kept, plans)
    kept_by_step = {
        (plan.epoch, step.step): stored.kept[flow.number]
        for plan, flow in flows
        for step in flow.steps
    }
    last = flows[-1][0]
    return _Finished(stored, last.epoch, last.flows, kept_by_step)


def _by_link(
    account: _Account,
) -> tuple[dict[Edge, Fraction | int], dict[Edge, int], dict[Edge, int], int]:
    """Symbols, payload and wire bytes by directed link, and the payload that was of use."""
    symbols: dict[Edge, Fraction | int] = defaultdict(int)
    payload: Counter[Edge] = Counter()
    wire: Counter[Edge] = Counter()
    useful_bytes = 0
    for item in account.traffic:
        link = item.source, item.target
        wire[link] += item.wire_bytes
        if not item.rows:
            continue
        payload[link] += item.payload_bytes
        if (job := account.finished.get(item.stripe)) is None:
            continue
        useful_bytes += item.rows * job.kept_by_step.get((item.epoch, item.step), 0)
        if item.epoch == job.epoch:
            columns = sum(flow.columns for flow in job.flows)
            whole = item.payload_bytes == item.rows * columns
            symbols[link] += item.rows if whole else Fraction(item.payload_bytes, columns)
    return symbols, payload, wire, useful_bytes


def _used(flows: list[Flow]) -> str | None:
    """The strategy that carried most, unless a shortage of helpers forced a decode anywhere."""
    if any(flow.fallback for flow in flows):
        return "decode"
    columns: Counter[str] = Counter()
    for flow in flows:
        columns[flow.used] += flow.columns
    return max(columns, key=columns.__getitem__, default=None)


def _number(value: Fraction | float) -> int | float:
    return int(value) if value == int(value) else round(float(value), 9)
