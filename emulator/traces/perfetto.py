"""A trace in the JSON Trace Event Format, which Perfetto opens.

A strategy is a process and each direction of a link a thread. A message is a slice from its first
bit to its last, and a flow joins it to the messages of the next hop that it went into.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any, BinaryIO, NamedTuple

import msgspec

from meshmend.emulator.recording import records
from meshmend.emulator.results.result import operation_title
from meshmend.emulator.traces.plans import onward_hops
from meshmend.emulator.traces.reader import Line, Passage, Trace, passages
from meshmend.emulator.traces.selection import EVENT_NAMES, Selection
from meshmend.emulator.traces.wording import describe
from meshmend.nodes.notes import JobId, Planned

PerfettoEvent = dict[str, Any]

_FACTS = ("operation", "stripe", "epoch", "step", "wire_bytes", "repeat")  # shown for a message
_TOTALS = records.Traffic, records.DiskUse, records.Busy, records.SymbolsCorrected  # get no mark
_NS_PER_TICK = 1000  # the format counts microseconds


class _Track(NamedTuple):
    pid: int
    tid: int

    def event(self, phase: str, name: str, time_ns: float, **more: object) -> PerfettoEvent:
        where = {"pid": self.pid, "tid": self.tid}
        return {"ph": phase, "name": name, **where, "ts": time_ns / _NS_PER_TICK, **more}


_Anchor = tuple[_Track, float]  # a moment inside a slice, which is how a flow names one


@dataclass
class _PlanAnchors:
    onward: dict[int, list[int]]
    # By vertex: the orders that have reached it, each with its time.
    orders: dict[str, list[tuple[int, _Anchor]]] = field(default_factory=lambda: defaultdict(list))
    inputs: dict[tuple[int, int], list[_Anchor]] = field(default_factory=lambda: defaultdict(list))


class _Exporter:
    def __init__(self, trace: Trace, selection: Selection) -> None:
        self._selection = selection
        self._processes = {name: pid for pid, name in enumerate(trace.run.strategies, 1)}
        self._tracks: dict[tuple[str, object], _Track] = {}
        self._free_ns: dict[_Track, int] = {}
        self._plans: dict[tuple[str, int, int, int], _PlanAnchors] = {}  # by stripe and epoch
        self._epochs: dict[tuple[str, int, JobId], int] = {}
        self._started: dict[tuple[str, int], tuple[int, records.Started]] = {}
        self._flow_ids = count(1)
        self.names: list[PerfettoEvent] = []

    def _track(self, strategy: str, key: object, name: str) -> _Track:
        if (strategy, key) not in self._tracks:
            # Thread numbers are unique in the file, and none is also a process's.
            track = _Track(self._processes[strategy], len(self._processes) + len(self._tracks) + 1)
            if not any(known == strategy for known, _key in reversed(self._tracks)):
                self.names.append(track.event("M", "process_name", 0, args={"name": strategy}))
            self.names.append(track.event("M", "thread_name", 0, args={"name": name}))
            self._tracks[strategy, key] = track
        return self._tracks[strategy, key]

    def note(self, line: Line) -> Iterator[PerfettoEvent]:
        record, strategy = line.record, line.strategy
        match record:
            case records.Started():
                self._started[strategy, record.operation] = line.time_ns, record
            case records.Ended() if self._selection.has_operation(strategy, record.operation):
                yield self._operation(line, record)
            case Planned() | records.Stored():
                self._renew_plan(strategy, record)
        if strategy and not isinstance(record, _TOTALS) and line in self._selection:
            track, name = self._track(strategy, None, "events"), EVENT_NAMES[type(record)]
            yield track.event("i", name, line.time_ns, s="t", args={"what": describe(record)})

    def _renew_plan(self, strategy: str, record: Planned | records.Stored) -> None:
        """Forget the job's last plan, and take on its new one."""
        job, stripe = (
            (strategy, record.operation, record.job),
            (strategy, record.operation, record.stripe),
        )
        self._plans.pop((*stripe, self._epochs.pop(job, -1)), None)
        if isinstance(record, Planned):
            self._epochs[job] = record.epoch
            self._plans[*stripe, record.epoch] = _PlanAnchors(onward_hops(record))

    def _operation(self, line: Line, ended: records.Ended) -> PerfettoEvent:
        start_ns, started = self._started.pop((line.strategy, ended.operation))
        track = self._track(line.strategy, ended.operation, f"operation {ended.operation}")
        name = operation_title(started.kind, started.target, started.targets)
        length = max(0, line.time_ns - start_ns) / _NS_PER_TICK
        return track.event("X", name, start_ns, dur=length, args={"status": ended.status})

    def message(self, passage: Passage) -> Iterator[PerfettoEvent]:
        sent, anchor = passage.sent, None
        if passage.line in self._selection:
            link = sent.source, sent.target
            track = self._track(passage.line.strategy, link, " → ".join(link))
            name = f"data {sent.index}" if sent.kind == "data" else sent.kind
            facts = {key: getattr(sent, key) for key in _FACTS}
            if passage.lost:
                # Its planned times may overlap those of the messages after the link's return.
                yield track.event("i", f"lost: {name}", passage.arrival_ns, s="t", args=facts)
                return
            start_ns = max(sent.start_ns, self._free_ns.get(track, 0))
            end_ns = self._free_ns[track] = max(start_ns, sent.end_ns)
            facts |= {"queued_ns": passage.line.time_ns, "delivered_ns": passage.arrival_ns}
            length = (end_ns - start_ns) / _NS_PER_TICK
            yield track.event("X", name, start_ns, dur=length, cat=sent.kind, args=facts)
            anchor = (track, (start_ns + end_ns) // 2) if end_ns > start_ns else None
        for source in self._hop(passage, anchor):
            if anchor:
                flow = {"cat": "hop", "id": next(self._flow_ids)}
                yield source[0].event("s", sent.kind, source[1], **flow)
                yield anchor[0].event("f", sent.kind, anchor[1], bp="e", **flow)

    def _hop(self, passage: Passage, anchor: _Anchor | None) -> list[_Anchor]:
        """Leave this message for the next hop to find, and return those that led to it."""
        sent = passage.sent
        plan = self._plans.get((passage.line.strategy, sent.operation, sent.stripe, sent.epoch))
        if plan is None or sent.repeat:
            return []
        if sent.kind == "plan":
            if anchor:
                plan.orders[sent.target].append((passage.arrival_ns, anchor))
            sent_ns = passage.line.time_ns
            return [order for time_ns, order in plan.orders[sent.source] if time_ns <= sent_ns][-1:]
        if sent.kind != "data":
            return []
        if anchor:
            for hop in plan.onward.get(sent.step, ()):
                plan.inputs[hop, sent.index].append(anchor)
        return plan.inputs.pop((sent.step, sent.index), [])


def write_perfetto(trace: Trace, selection: Selection, file: BinaryIO) -> int:
    """Returns the number of events written."""
    exporter, encode, written = _Exporter(trace, selection), msgspec.json.Encoder().encode, 0
    file.write(b'{"displayTimeUnit":"ns","traceEvents":[')
    for item in passages(trace):
        events = list(exporter.message(item) if isinstance(item, Passage) else exporter.note(item))
        for event in exporter.names + events:
            file.write((b",\n" if written else b"\n") + encode(event))
            written += 1
        exporter.names.clear()
    file.write(b"\n]}\n")
    return written
