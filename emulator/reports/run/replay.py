"""What a report shows of an operation over time, in a size that no trace can exceed."""

import math
from typing import NamedTuple

from msgspec import Struct

from meshmend.emulator.recording.records import Ended, Retried
from meshmend.emulator.results.result import Operation
from meshmend.emulator.traces.passages import Passage
from meshmend.emulator.traces.reader import Line
from meshmend.emulator.traces.wording import describe_turn
from meshmend.nodes.network import Edge, Network
from meshmend.nodes.notes import Accused, Disputed, Stalled, Troubled

BINS = 240
MOST_LINKS = 40
_MOST_TURNS = 50
_GOLDEN = (math.sqrt(5) - 1) / 2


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


class Recorder:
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
            if (
                not self._turns or self._turns[-1][1] != text
            ):  # each stripe reports the same trouble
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
