"""All that the page and the figures of a run show, read from its trace."""

from msgspec import Struct

from meshmend.emulator.recording.records import Fault
from meshmend.emulator.reports.run.layout import lay_out
from meshmend.emulator.reports.run.replay import Recorder, Replay
from meshmend.emulator.results.result import OPERATION_TITLES, Operation
from meshmend.emulator.traces.chains import Cause
from meshmend.emulator.traces.critical_path import critical_paths
from meshmend.emulator.traces.passages import Passage, passages
from meshmend.emulator.traces.reader import NEEDS_MESSAGES, Trace
from meshmend.emulator.traces.summary import Summary, summarise
from meshmend.emulator.traces.wording import describe_run
from meshmend.nodes.network import NS_PER_SECOND

MOST_OPERATIONS = 50
MOST_DOTS = 30_000

Key = tuple[str, int]  # a strategy, and an operation's number


class Place(Struct, array_like=True):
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
    replay: Replay | None = None


class OperationReport(Struct):
    """One operation under every strategy."""

    number: int
    title: str
    span_ns: int  # that of the slowest, so that all share one time axis
    attempts: list[StrategyReport]


class RunReport(Struct):
    subtitle: str
    layout_note: str
    places: list[Place]
    edges: list[tuple[int, int]]  # positions in `places`
    faults: dict[str, list[tuple[int, Fault]]]
    contests: list[OperationReport]
    warnings: list[str]


def read_run(trace: Trace) -> RunReport:
    summary, network, run = summarise(trace), trace.network, trace.run
    numbers = sorted({number for _strategy, number in summary.operations})
    attempts = {
        key: StrategyReport(operation, summary.starts_ns[key])
        for key, operation in summary.operations.items()
        if key[1] in numbers[:MOST_OPERATIONS]
    }
    contests = [_contest(number, attempts) for number in numbers[:MOST_OPERATIONS]]
    if trace.has_messages and attempts:
        _add_timing(trace, attempts, {contest.number: contest.span_ns for contest in contests})
    root = contests[0].attempts[0].figures.target if contests else None
    points, note = lay_out(network, geographic=run.geographic, root=root)
    return RunReport(
        subtitle=f"{describe_run(run)}; {run.engine} engine, seed {run.seed}",
        layout_note=note,
        places=[
            Place(name, *points[name], name in trace.storing, each.switch)
            for name, each in network.vertices.items()
        ],
        edges=[(network.order[a], network.order[b]) for a, b in network.edges()],
        faults=summary.faults,
        contests=contests,
        warnings=trace.warnings + _omissions(trace, summary, len(numbers)),
    )


def _contest(number: int, attempts: dict[Key, StrategyReport]) -> OperationReport:
    rivals = [attempt for key, attempt in attempts.items() if key[1] == number]
    first = rivals[0].figures
    span_ns = max(1, *(round(each.figures.seconds * NS_PER_SECOND) for each in rivals))
    return OperationReport(
        number, f"{OPERATION_TITLES[first.kind]} {first.target}", span_ns, rivals
    )


def _add_timing(
    trace: Trace, attempts: dict[Key, StrategyReport], spans_ns: dict[int, int]
) -> None:
    for path in critical_paths(trace):
        if attempt := attempts.get((path.strategy, path.operation)):
            attempt.causes, attempt.verdict = path.causes, path.verdict()
    most_dots = MOST_DOTS // len(attempts)
    recorders = {
        key: Recorder(trace.network, each.figures, each.start_ns, spans_ns[key[1]], most_dots)
        for key, each in attempts.items()
    }
    for item in passages(trace):
        line = item.line if isinstance(item, Passage) else item
        if recorder := recorders.get((line.strategy, getattr(line.record, "operation", -1))):
            recorder.add(item)
    for key, recorder in recorders.items():
        attempts[key].replay = recorder.replay()


def _omissions(trace: Trace, summary: Summary, operations: int) -> list[str]:
    notes = []
    if not trace.has_messages:
        notes.append(f"the timeline and the replay need a line for each message; {NEEDS_MESSAGES}")
    if summary.unfinished:
        notes.append(f"operations that had not ended are left out ({len(summary.unfinished):,})")
    if operations > MOST_OPERATIONS:
        notes.append(f"only the first {MOST_OPERATIONS} of {operations:,} operations are shown")
    return notes
