"""Which lines of a trace the user asks for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import get_args

from meshmend.emulator.recording import records
from meshmend.emulator.traces.reader import Line, Trace
from meshmend.errors import InputError, suggestion
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Disputed, Planned, Troubled

EVENT_NAMES: dict[type, str] = {
    kind: kind.__struct_config__.tag for kind in get_args(records.Record)
}
_MESSAGE_EVENTS = frozenset({"send", "deliver", "drop", "correct"})


@dataclass(frozen=True)
class Selection:
    """A line must meet every filter that is set, and any one of a filter's values."""

    vertices: frozenset[str] = frozenset()
    link: Edge | None = None  # in either direction
    operations: frozenset[int] = frozenset()
    stripes: frozenset[int] = frozenset()
    strategies: frozenset[str] = frozenset()
    events: frozenset[str] = frozenset()
    since_ns: int | None = None
    until_ns: int | None = None

    def check(self, trace: Trace) -> None:
        """Refuse a name that is not in the trace: a slip would look like an empty answer."""
        network = trace.network
        _check_names("vertex", [*sorted(self.vertices), *(self.link or ())], network.vertices)
        _check_names("strategy", sorted(self.strategies), trace.run.strategies)
        _check_names("event", sorted(self.events), EVENT_NAMES.values())
        if self.link and self.link[1] not in (neighbours := network.links[self.link[0]]):
            a, b = self.link
            hint = suggestion(b, neighbours) if neighbours else f"{a!r} has no links"
            raise InputError(f"--link: no link joins {a!r} and {b!r}; {hint}")
        if self.until_ns is not None and self.until_ns < (self.since_ns or 0):
            raise InputError("--until is earlier than --since; swap them")

    def warn_of_missing_messages(self, trace: Trace) -> None:
        if not trace.has_messages and (not self.events or self.events & _MESSAGE_EVENTS):
            trace.warnings.append(
                f"{trace.path} has no line for each message; {trace.way_to_messages}"
            )

    def has_operation(self, strategy: str, operation: int) -> bool:
        return _among(strategy, self.strategies) and _among(operation, self.operations)

    def __contains__(self, line: Line) -> bool:
        record = line.record
        return (
            _among(EVENT_NAMES[type(record)], self.events)
            and (self.since_ns is None or line.time_ns >= self.since_ns)
            and (self.until_ns is None or line.time_ns <= self.until_ns)
            and _among(line.strategy, self.strategies)
            and _among(getattr(record, "operation", None), self.operations)
            and _among(getattr(record, "stripe", None), self.stripes)
            and (not self.vertices or not self.vertices.isdisjoint(_vertices_of(record)))
            and (not self.link or set(self.link) in map(set, _links_of(record)))
        )


def _among(value: object, wanted: Collection[object]) -> bool:
    return not wanted or value in wanted


def _check_names(option: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"--{option}: the trace has no {option} {name!r}; {hint}")


def _links_of(record: records.Record) -> Iterable[Edge]:
    match record:
        case records.OnLink():
            return [(record.source, record.target)]
        case records.Fault() | Disputed():
            return [record.link] if record.link else []
        case records.PortChanged():
            return [(record.vertex, record.port)]
        case records.Busy(kind="link"):
            return [(record.vertex, record.to)]
        case Troubled():
            return record.links
        case Planned():
            return record.links()
    return []


def _vertices_of(record: records.Record) -> Iterable[str | None]:
    match record:
        case records.OnLink():
            return record.source, record.target
        case records.VertexListed():
            return [record.name]
        case records.Started():
            return [record.target, *(record.targets or ())]
        case Planned():
            return [step.vertex for flow in record.flows for step in flow.steps]
    named = [getattr(record, field, None) for field in ("vertex", "missing", "refused")]
    return named + [end for link in _links_of(record) for end in link]
