"""All that the page and the figures of a run show, in a size that no trace can exceed."""

import math
from typing import NamedTuple

from msgspec import Struct

from meshmend.emulator.recording.records import Ended, Fault, Retried, Stalled
from meshmend.emulator.reports.run.layout import lay_out
from meshmend.emulator.results.result import Operation, operation_title
from meshmend.emulator.results.summary import bottleneck
from meshmend.emulator.traces.critical_path import critical_paths
from meshmend.emulator.traces.reader import NEEDS_MESSAGES, Line, Passage, Trace, passages
from meshmend.emulator.traces.summary import TraceSummary, summarise
from meshmend.emulator.traces.waiting import Cause
from meshmend.emulator.traces.wording import describe_run, describe_turn
from meshmend.nodes.network import NS_PER_SECOND, Edge, Network
from meshmend.nodes.notes import Accused, Disputed, Troubled

BINS = 240
MOST_LINKS = 40
_MOST_TURNS = 50
_GOLDEN = (math.sqrt(5) - 1) / 2

MOST_OPERATIONS = 50
MOST_DOTS = 30_000

Key = tuple[str, int]  # a strategy, and an operation's number


class Dot(NamedTuple):
    """A message. Vertices count in name order, and times from the operation's start."""

    source: int
    target: int
    start_ns: int
    arrival_ns: int
    is_data: int
    lost: int


class Lane(Struct):
    link: Edge
    busy: list[int]  # the percentage of each bin in which the link sends, rounded up


class Replay(Struct):
    lanes: list[Lane]  # counted from every message
    links: int  # that carried data, with a lane or not
    dots: list[Dot]
    messages: int  # of which `dots` is a sample
    turns: list[tuple[int, str]]


class ReplayRecorder:
    def __init__(
        self, network: Network, operation: Operation, start_ns: int, span_ns: int, most_dots: int
    ) -> None:
        self._order = network.order
        self._start_ns = start_ns
        self._bin_ns = span_ns / BINS
        self._most_dots = most_dots
        self._used = [edge for edge in operation.edges if edge.payload_bytes]
        heaviest = sorted(self._used, key=lambda edge: -edge.wire_bytes)[:MOST_LINKS]
        self._busy = {(edge.source, edge.target): [0.0] * BINS for edge in heaviest}
        self._dots: list[tuple[float, Dot]] = []
        self._share = 1.0
        self._messages = 0
        self._turns: list[tuple[int, str]] = []

    def add(self, item: Passage | Line) -> None:
        if isinstance(item, Passage):
            self._sample(item)
            if not item.lost and (busy := self._busy.get((item.sent.source, item.sent.target))):
                self._occupy(busy, item.sent.start_ns, item.sent.end_ns)
        elif isinstance(item.record, Troubled | Accused | Disputed | Stalled | Retried | Ended):
            text = describe_turn(item.record)
            # Each stripe reports the same trouble.
            if not self._turns or self._turns[-1][1] != text:
                self._turns[_MOST_TURNS - 1 :] = [(item.time_ns - self._start_ns, text)]

    def _occupy(self, busy: list[float], start_ns: int, end_ns: int) -> None:
        start, end = ((time_ns - self._start_ns) / self._bin_ns for time_ns in (start_ns, end_ns))
        for index in range(max(0, int(start)), min(BINS, math.ceil(end))):
            busy[index] += min(end, index + 1) - max(start, index)

    def _sample(self, passage: Passage) -> None:
        """Multiples of the golden ratio spread evenly, and fall in with no rhythm of the run."""
        lot = self._messages * _GOLDEN % 1
        self._messages += 1
        if lot < self._share:
            sent, order = passage.sent, self._order
            times = sent.start_ns - self._start_ns, passage.arrival_ns - self._start_ns
            flags = int(sent.kind == "data"), int(passage.lost)
            self._dots.append((lot, Dot(order[sent.source], order[sent.target], *times, *flags)))
        if len(self._dots) > self._most_dots:
            self._share *= 0.75
            self._dots = [kept for kept in self._dots if kept[0] < self._share]

    def replay(self) -> Replay:
        lanes = [
            Lane(link, [min(100, math.ceil(round(100 * share, 6))) for share in busy])
            for link, busy in self._busy.items()
        ]
        # In the order in which they finish, so that data runs down the page towards the root.
        lanes.sort(key=lambda lane: len(bytes(lane.busy).rstrip(b"\0")))
        dots = [dot for _lot, dot in self._dots]
        return Replay(lanes, len(self._used), dots, self._messages, self._turns)


class DrawnVertex(Struct, array_like=True):
    name: str
    x: float
    y: float
    stores: bool
    switch: bool


class StrategyReport(Struct):
    """One operation under one strategy."""

    figures: Operation
    start_ns: int
    causes: dict[Cause, int] = {}
    verdict: str = ""
    bottleneck: str = ""
    replay: Replay | None = None


class OperationReport(Struct):
    """One operation under every strategy."""

    number: int
    title: str
    span_ns: int  # that of the slowest, so that all share one time axis
    strategies: list[StrategyReport]


class RunReport(Struct):
    subtitle: str
    layout_note: str
    places: list[DrawnVertex]
    edges: list[tuple[int, int]]  # positions in `places`
    faults: dict[str, list[tuple[int, Fault]]]
    operations: list[OperationReport]
    health: list[str]
    warnings: list[str]


def read_run(trace: Trace) -> RunReport:
    summary, network, run = summarise(trace), trace.network, trace.run
    numbers = sorted({number for _strategy, number in summary.operations})
    reports = {
        key: StrategyReport(operation, summary.starts_ns[key], bottleneck=bottleneck(operation))
        for key, operation in summary.operations.items()
        if key[1] in numbers[:MOST_OPERATIONS]
    }
    operations = [_operation(number, reports) for number in numbers[:MOST_OPERATIONS]]
    if trace.has_messages and reports:
        _add_timing(trace, reports, {each.number: each.span_ns for each in operations})
    root = _only_root(operations[0].strategies[0].figures) if operations else None
    points, note = lay_out(network, geographic=run.geographic, root=root)
    return RunReport(
        subtitle=f"{describe_run(run)}; {run.engine} engine, seed {run.seed}",
        layout_note=note,
        places=[
            DrawnVertex(name, *points[name], name in trace.storing, each.switch)
            for name, each in network.vertices.items()
        ],
        edges=[(network.order[a], network.order[b]) for a, b in network.edges()],
        faults=summary.faults,
        operations=operations,
        health=[each.in_words() for each in summary.health if (each.whole, run.stripes) != (1, 1)],
        warnings=trace.warnings + _omissions(trace, summary, len(numbers)),
    )


def _only_root(operation: Operation) -> str | None:
    return None if operation.disk_write_bytes.keys() - {operation.target} else operation.target


def _operation(number: int, reports: dict[Key, StrategyReport]) -> OperationReport:
    own = [report for key, report in reports.items() if key[1] == number]
    first = own[0].figures
    title = operation_title(first.kind, first.target, first.targets)
    span_ns = max(1, *(round(each.figures.seconds * NS_PER_SECOND) for each in own))
    return OperationReport(number, title, span_ns, own)


def _add_timing(trace: Trace, reports: dict[Key, StrategyReport], spans_ns: dict[int, int]) -> None:
    for path in critical_paths(trace):
        if report := reports.get((path.strategy, path.operation)):
            report.causes, report.verdict = path.causes, path.verdict()
    most_dots = MOST_DOTS // len(reports)
    recorders = {
        key: ReplayRecorder(trace.network, each.figures, each.start_ns, spans_ns[key[1]], most_dots)
        for key, each in reports.items()
    }
    for item in passages(trace):
        line = item.line if isinstance(item, Passage) else item
        if recorder := recorders.get((line.strategy, getattr(line.record, "operation", -1))):
            recorder.add(item)
    for key, recorder in recorders.items():
        reports[key].replay = recorder.replay()


def _omissions(trace: Trace, summary: TraceSummary, operations: int) -> list[str]:
    notes = []
    if not trace.has_messages:
        notes.append(f"the timeline and the replay need a line for each message; {NEEDS_MESSAGES}")
    if summary.unfinished:
        notes.append(f"operations that had not ended are left out ({len(summary.unfinished):,})")
    if operations > MOST_OPERATIONS:
        notes.append(f"only the first {MOST_OPERATIONS} of {operations:,} operations are shown")
    return notes
