"""A run's figures, computed again from its trace alone."""

from collections import Counter
from itertools import groupby
from operator import attrgetter

from msgspec import Struct

from meshmend.emulator.recording.meter import Meter
from meshmend.emulator.recording.metrics import Metrics
from meshmend.emulator.recording.records import (
    Delivered,
    Dropped,
    Ended,
    Fault,
    Record,
    Sent,
    Started,
    Stored,
    StrategyClosed,
    SymbolsCorrected,
    Traffic,
)
from meshmend.emulator.results.result import Operation
from meshmend.emulator.traces.reader import Trace
from meshmend.emulator.traces.selection import EVENT_NAMES

_MESSAGES = (Sent, Delivered, Dropped, SymbolsCorrected)


class Unfinished(Struct, frozen=True):
    """An operation whose figures lie beyond the cut."""

    strategy: str
    operation: int
    kind: str
    target: str


class Summary(Struct):
    events: dict[str, int]
    operations: dict[tuple[str, int], Operation]  # by strategy and number
    unfinished: list[Unfinished]
    starts_ns: dict[tuple[str, int], int]
    faults: dict[str, list[tuple[int, Fault]]]  # by strategy, each with its time


class _Recount:
    """One strategy's run. Where there are message lines, its own totals are not believed."""

    def __init__(self, trace: Trace, strategy: str, summary: Summary) -> None:
        self._strategy = strategy
        self._summary = summary
        self._from_messages = trace.has_messages
        self._complete = trace.has_messages  # else the totals come last, and a cut loses them
        self._started: dict[int, Started] = {}
        self._ended: set[int] = set()
        self.meter = Meter()
        self._metrics = Metrics(
            strategy, trace.network, trace.run.codewords, real_bytes=trace.run.payload == "real"
        )

    def add(self, time_ns: int, record: Record) -> None:
        match record:
            case Traffic() if self._from_messages:
                return
            case Started():
                self._started[record.operation] = record
                self._summary.starts_ns[self._strategy, record.operation] = time_ns
            case Ended():
                self._ended.add(record.operation)
            case Fault():
                self._summary.faults.setdefault(self._strategy, []).append((time_ns, record))
            case StrategyClosed():
                self._complete = True
        self._metrics.add(time_ns, record)
        if isinstance(record, Stored) and self._from_messages:
            self._metrics.settle(record, self.meter.take(record.operation, record.stripe))

    def close(self) -> None:
        for total in self.meter.totals():
            self._metrics.add(0, total)
        numbers = sorted(self._ended) if self._complete else []
        for number, operation in zip(numbers, self._metrics.operations(), strict=self._complete):
            self._summary.operations[self._strategy, number] = operation
        self._summary.unfinished += [
            Unfinished(self._strategy, number, started.kind, started.target)
            for number, started in sorted(self._started.items())
            if (self._strategy, number) not in self._summary.operations
        ]


def summarise(trace: Trace) -> Summary:
    summary = Summary({}, {}, [], {}, {})
    counts: Counter[type] = Counter()
    for strategy, lines in groupby(trace.lines(), attrgetter("strategy")):
        recount = _Recount(trace, strategy, summary)
        for line in lines:
            record = line.record
            counts[type(record)] += 1
            if isinstance(record, _MESSAGES):
                recount.meter.count(record)
            else:
                recount.add(line.time_ns, record)
        recount.close()
    summary.events = {name: counts[kind] for kind, name in EVENT_NAMES.items() if counts[kind]}
    return summary
