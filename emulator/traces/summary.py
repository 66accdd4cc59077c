"""A run's figures, computed again from its trace alone, and those of two runs side by side."""

from collections import Counter
from itertools import groupby
from operator import attrgetter
from typing import Any

from msgspec import Struct, field

from meshmend.emulator.recording import records
from meshmend.emulator.recording.meter import Meter
from meshmend.emulator.recording.metrics import Metrics
from meshmend.emulator.results.result import Health, Operation
from meshmend.emulator.traces.edits import scenario_edit
from meshmend.emulator.traces.reader import Line, Trace
from meshmend.emulator.traces.selection import EVENT_NAMES, Selection
from meshmend.emulator.traces.settings import changed_settings
from meshmend.emulator.traces.wrong_bytes import SourceFinder, Sources
from meshmend.nodes.resources import Resource

_MESSAGES = (records.Sent, records.Delivered, records.Dropped, records.SymbolsCorrected)

_COMPARED = (
    "target",
    "status",
    "used",
    "symbols",
    "bound",
    "seconds",
    "payload_bytes",
    "wire_bytes",
    "parity_bytes",
    "wasted_bytes",
    "messages",
    "repeated_messages",
    "replans",
    "bottleneck",
)


class Unfinished(Struct, frozen=True):
    """An operation whose figures lie beyond the cut."""

    strategy: str
    operation: int
    kind: str
    target: str


class TraceSummary(Struct):
    events: dict[str, int]
    operations: dict[tuple[str, int], Operation]  # by strategy and number
    unfinished: list[Unfinished]
    starts_ns: dict[tuple[str, int], int]
    faults: dict[str, list[tuple[int, records.Fault]]]  # by strategy, each with its time
    health: list[Health]
    milestones: list[Line] = []  # the starts, ends and faults, in their order
    busy: dict[tuple[str, int], dict[Resource, float]] = {}  # in seconds, for each of `operations`
    # The other operations whose plans rebuilt nodes of each.
    givers: dict[tuple[str, int], set[int]] = {}
    corrupt: list[Sources] = []


class _Recount:
    """One strategy's run. Where there are message lines, its own totals are not believed."""

    def __init__(self, trace: Trace, strategy: str, summary: TraceSummary) -> None:
        self._strategy = strategy
        self._summary = summary
        self._from_messages = trace.has_messages
        self._complete = trace.has_messages  # else the totals come last, and a cut loses them
        self._started: dict[int, records.Started] = {}
        self._ended: set[int] = set()
        self._sources = SourceFinder(strategy)
        self.meter = Meter()
        self._metrics = Metrics(
            strategy, trace.network, trace.run.codewords, real_bytes=trace.run.payload == "real"
        )

    def add(self, time_ns: int, record: records.Record) -> None:
        self._sources.add(record)
        match record:
            case records.Traffic() if self._from_messages:
                return
            case records.Started():
                self._started[record.operation] = record
                self._summary.starts_ns[self._strategy, record.operation] = time_ns
            case records.Ended():
                self._ended.add(record.operation)
            case records.Stored():
                if others := {given.operation for given in record.given} - {record.operation}:
                    key = self._strategy, record.operation
                    self._summary.givers.setdefault(key, set()).update(others)
            case records.Fault():
                self._summary.faults.setdefault(self._strategy, []).append((time_ns, record))
            case records.StrategyClosed():
                self._complete = True
        self._metrics.add(time_ns, record)
        if isinstance(record, records.Stored) and self._from_messages:
            self._metrics.settle(record, self.meter)

    def close(self) -> None:
        for total in self.meter.totals():
            self._metrics.add(0, total)
        numbers = sorted(self._ended) if self._complete else []
        for number, operation in zip(numbers, self._metrics.operations(), strict=self._complete):
            self._summary.operations[self._strategy, number] = operation
            self._summary.busy[self._strategy, number] = self._metrics.busy_seconds(number)
        self._summary.corrupt += self._sources.sources()
        self._summary.health += filter(None, [self._metrics.health])
        self._summary.unfinished += [
            Unfinished(self._strategy, number, started.kind, started.target)
            for number, started in sorted(self._started.items())
            if (self._strategy, number) not in self._summary.operations
        ]


def summarise(trace: Trace) -> TraceSummary:
    summary = TraceSummary({}, {}, [], {}, {}, [])
    counts: Counter[type] = Counter()
    for strategy, lines in groupby(trace.lines(), attrgetter("strategy")):
        recount = _Recount(trace, strategy, summary)
        for line in lines:
            record = line.record
            counts[type(record)] += 1
            if isinstance(record, _MESSAGES):
                if trace.has_messages:  # else they are strays in `Trace.as_summary`
                    recount.meter.count(record)
            else:
                recount.add(line.time_ns, record)
                if isinstance(record, (records.Started, records.Ended, records.Fault)):
                    summary.milestones.append(line)
        recount.close()
    summary.events = {name: counts[kind] for kind, name in EVENT_NAMES.items() if counts[kind]}
    return summary


class LinkChange(Struct, frozen=True):
    source: str = field(name="from")
    target: str = field(name="to")
    payload_bytes: tuple[int, int]


class Pair(Struct, frozen=True):
    """Each value is that of the first run, then that of the second."""

    operation: int
    strategies: tuple[str, str]
    figures: dict[str, tuple[Any, Any]]
    links: list[LinkChange]  # those that differ, the largest change first


class Comparison(Struct, frozen=True):
    settings: dict[str, tuple[Any, Any]]
    pairs: list[Pair]
    unpaired: tuple[list[tuple[str, int]], list[tuple[str, int]]]


def compare(first: Trace, second: Trace, selection: Selection) -> Comparison:
    """Operations pair by number and strategy; in order of strategy if the runs share none."""
    with first.progress("reading A"):
        before = summarise(first).operations
    with second.progress("reading B"):
        after = summarise(second).operations
    settings = changed_settings((first, [*before.values()]), (second, [*after.values()]))
    for trace in (first, second):
        if edit := scenario_edit(trace):
            trace.warnings.append(f"the settings shown may not be the run's, since {edit}")
    ours, theirs = (
        {key: each for key, each in every.items() if selection.has_operation(*key)}
        for every in (before, after)
    )
    paired = {name: name for name in first.run.strategies if name in second.run.strategies}
    paired = paired or dict(zip(first.run.strategies, second.run.strategies, strict=False))
    pairs = [
        _pair(number, ours.pop((strategy, number)), theirs.pop((paired[strategy], number)))
        for strategy, number in list(ours)
        if (paired.get(strategy), number) in theirs
    ]
    return Comparison(settings, pairs, (list(ours), list(theirs)))


def _pair(number: int, first: Operation, second: Operation) -> Pair:
    before = {(edge.source, edge.target): edge.payload_bytes for edge in first.edges}
    after = {(edge.source, edge.target): edge.payload_bytes for edge in second.edges}
    loads = {link: (before.get(link, 0), after.get(link, 0)) for link in before | after}
    links = [LinkChange(*link, load) for link, load in loads.items() if load[0] != load[1]]
    links.sort(key=lambda link: -abs(link.payload_bytes[1] - link.payload_bytes[0]))
    figures = {name: (getattr(first, name), getattr(second, name)) for name in _COMPARED}
    return Pair(number, (first.strategy, second.strategy), figures, links)
