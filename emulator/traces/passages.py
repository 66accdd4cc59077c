"""Messages from end to end: each `send` line joined to its `deliver` or `drop`."""

from collections.abc import Iterator

from msgspec import Struct

from meshmend.emulator.recording.records import Delivered, Dropped, Sent
from meshmend.emulator.traces.reader import Line, Trace


class Passage(Struct, gc=False):
    line: Line  # the `send` line
    sent: Sent
    arrival_ns: int
    lost: bool


def passages(trace: Trace) -> Iterator[Passage | Line]:
    """The trace in order of time, with each message as one item where it arrives or is lost."""
    flying: dict[tuple[str, str, str, int], tuple[Line, Sent]] = {}
    for line in trace.lines_by_time():
        record = line.record
        if isinstance(record, Sent):
            flying[line.strategy, record.source, record.target, record.message] = line, record
        elif isinstance(record, (Delivered, Dropped)):
            key = line.strategy, record.source, record.target, record.message
            if departure := flying.pop(key, None):
                yield Passage(*departure, line.time_ns, isinstance(record, Dropped))
        else:
            yield line
