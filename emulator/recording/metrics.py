"""From the records of one strategy's run to its operations' figures."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from meshmend.emulator.recording.account import Account
from meshmend.emulator.recording.records import (
    DiskRead,
    Ended,
    Record,
    Retried,
    Started,
    Stored,
    Traffic,
)
from meshmend.emulator.results.result import BusiestLink, EdgeLoad, Operation
from meshmend.nodes.network import NS_PER_SECOND, Edge, Network
from meshmend.nodes.notes import Accused, Disputed, Planned, Stalled


class Metrics:
    def __init__(
        self, strategy: str, network: Network, codewords: int, *, real_bytes: bool
    ) -> None:
        self._strategy = strategy
        self._network = network
        self._codewords = codewords
        self._real_bytes = real_bytes
        self._accounts: dict[int, Account] = {}

    def add(self, time_ns: int, record: Record) -> None:
        """Messages count through their `Traffic` totals; other records of no use are ignored."""
        match record:
            case Traffic():
                self._accounts[record.operation].add_traffic(record)
            case Started():
                self._accounts[record.operation] = Account(record, time_ns)
            case Planned():
                self._accounts[record.operation].add_plan(record)
            case Stored():
                self._accounts[record.operation].add_stored(record)
            case Ended():
                account = self._accounts[record.operation]
                account.ended, account.end_ns = record, time_ns
                account.end_stall(time_ns)
            case Stalled(final=False):
                self._accounts[record.operation].stall(time_ns)
            case Retried():
                self._accounts[record.operation].end_stall(time_ns)
            case Accused():
                self._accounts[record.operation].accused.add(record.vertex)
            case Disputed():
                self._accounts[record.operation].disputed[record.link] = None
            case DiskRead():
                self._accounts[record.operation].reads[record.vertex] = record.bytes

    def settle(self, stored: Stored, traffic: Iterable[Traffic]) -> None:
        """Add a stored stripe's traffic now, so that nothing need be kept of the stripe."""
        account = self._accounts[stored.operation]
        for total in traffic:
            account.add_traffic(total)
        account.settle(stored.stripe)

    def operations(self) -> list[Operation]:
        """Those that have ended, in the order of their events."""
        accounts = (self._accounts[number] for number in sorted(self._accounts))
        return [self._operation(account, account.ended) for account in accounts if account.ended]

    def _operation(self, account: Account, ended: Ended) -> Operation:
        carried, first_stall_ns = account.columns_by_strategy, account.first_stall_ns
        compared = account.stripes_compared == account.started.stripes
        return Operation(
            kind=account.started.kind,
            strategy=self._strategy,
            used="decode"
            if account.fallback
            else max(carried, key=carried.__getitem__, default=None),
            target=account.started.target,
            status=ended.status,
            verified=(compared and ended.status == "ok") if self._real_bytes else None,
            reason=ended.reason,
            helpers=tuple(account.helpers),
            # One stripe that was not searched exactly is enough to spoil "exact".
            search=next(
                (way for way in ("heuristic", "bfs", "exact") if way in account.searches), None
            ),
            fallback=account.fallback,
            stripes=account.started.stripes,
            codewords=self._codewords,
            symbols=_number(sum(account.symbols.values())),
            bound=_number(round(account.bound, 9)),
            wasted_bytes=account.totals["payload_bytes"] - account.useful_bytes,
            cross_rack_bytes=self._cross_rack_bytes(account.payload),
            cost=self._cost(account.wire),
            replans=account.replans,
            wrong_symbols=account.wrong_symbols if self._real_bytes else None,
            wrong_at_root=account.wrong_at_root,
            start_seconds=account.start_ns / NS_PER_SECOND,
            seconds=(account.end_ns - account.start_ns) / NS_PER_SECOND,
            first_stall_seconds=None
            if first_stall_ns is None
            else (first_stall_ns - account.start_ns) / NS_PER_SECOND,
            stalled_seconds=account.stalled_ns / NS_PER_SECOND,
            accused=tuple(self._network.sorted(account.accused)),
            disputed=tuple(account.disputed),
            busiest_link=self._busiest(account.wire),
            disk_read_bytes={
                name: account.reads[name] for name in self._network.sorted(account.reads)
            },
            edges=self._edges(account),
            **account.totals,
        )

    def _in_order(self, links: Iterable[Edge]) -> list[Edge]:
        order = self._network.order
        return sorted(links, key=lambda link: (order[link[0]], order[link[1]]))

    def _edges(self, account: Account) -> tuple[EdgeLoad, ...]:
        payload, wire = account.payload, account.wire
        loads = []
        for a, b in self._in_order(wire):
            if (a, b) not in payload and (b, a) in payload:
                continue
            returned = wire[b, a] if (a, b) in payload and (b, a) not in payload else 0
            loads.append(
                EdgeLoad(
                    source=a,
                    target=b,
                    symbols=_number(account.symbols.get((a, b), 0)),
                    payload_bytes=payload[a, b],
                    wire_bytes=wire[a, b] + returned,
                    return_bytes=returned,
                )
            )
        return tuple(loads)

    def _busiest(self, wire: Mapping[Edge, int]) -> BusiestLink | None:
        links = self._network.links
        busy = {
            (a, b): 8 * wire[a, b] / links[a][b].bits_per_second for a, b in self._in_order(wire)
        }
        if not busy:
            return None
        a, b = max(busy, key=busy.__getitem__)
        return BusiestLink(source=a, target=b, wire_bytes=wire[a, b], busy_seconds=busy[a, b])

    def _cross_rack_bytes(self, payload: Mapping[Edge, int]) -> int | None:
        """Payload on the links that leave a rack, so that each crossing counts once."""
        racks = {name: vertex.rack for name, vertex in self._network.vertices.items()}
        if all(rack is None for rack in racks.values()):
            return None
        return sum(size for (a, b), size in payload.items() if racks[a] not in (None, racks[b]))

    def _cost(self, wire: Mapping[Edge, int]) -> float | None:
        prices = [(self._network.links[a][b].cost, wire[a, b]) for a, b in self._in_order(wire)]
        priced = [price * size for price, size in prices if price is not None]
        return sum(priced) if priced else None


def _number(value: Fraction | float) -> int | float:
    return int(value) if value == int(value) else round(float(value), 9)
