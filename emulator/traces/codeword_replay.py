"""Plays a stored run again, and notes what becomes of one codeword.

A trace holds no stored bytes, but its scenario gives the same ones again. The replay listens where
frames leave and reach the nodes, so what it notes is what crossed the links, right or wrong.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.common import terminal
from meshmend.emulator.engines.interface import Callback
from meshmend.emulator.engines.sim.engine import Simulation
from meshmend.emulator.engines.sim.host import Host
from meshmend.emulator.folders.own_files import SCENARIO_FILE
from meshmend.emulator.recording import records
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.results.result import CodeSummary
from meshmend.emulator.scenario.data import FileData, encode_data
from meshmend.emulator.scenario.events import ReadRequest, RetrievalRequest
from meshmend.emulator.scenario.planner import load_planner, with_planner
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import read_source
from meshmend.emulator.traces.reader import Trace
from meshmend.errors import InputError
from meshmend.nodes.interface import Action, Input
from meshmend.nodes.link.frames import Address, Frame, Kind
from meshmend.nodes.link.retransmission import Send
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Planned
from meshmend.nodes.orders import Transfer, read_order
from meshmend.nodes.stripe import slices_of
from meshmend.version import __version__

_RUN_AGAIN = "run the scenario again with --out, and follow the codeword in that run"


class Choice(NamedTuple):
    """One codeword of one repair."""

    strategy: str
    operation: int
    stripe: int
    codeword: int


class Restored(NamedTuple):
    """A lost node, as its disk held it once it was stored."""

    record: records.Stored
    plans: list[Planned]  # of its stripe until then, in any operation
    symbols: list[int]  # the codeword's, in all l rows
    wrong: Bytes  # for each codeword, whether any of its symbols is wrong


@dataclass
class Observed:
    """What a replay saw of the codeword."""

    true: Bytes  # n x l x 1: what each node should hold
    # For each hop that was ordered to carry it: its slice, and its column in that slice.
    places: dict[Address, tuple[int, int]] = field(default_factory=dict)
    sent: dict[Address, list[int]] = field(default_factory=dict)
    received: dict[Address, list[int]] = field(default_factory=dict)
    # The symbols that a vertex had read from its disks, by coordinate and row: for an operation
    # at the last, and when it sent each hop.
    read: dict[tuple[int, str], dict[tuple[int, int], int]] = field(default_factory=dict)
    read_before: dict[Address, dict[tuple[int, int], int]] = field(default_factory=dict)
    restored: dict[int, Restored] = field(default_factory=dict)  # by coordinate


class _Repair:
    """What a run's records say of one operation: a trace's records, or a replay's."""

    def __init__(self) -> None:
        self.payload: Counter[Edge] = Counter()
        self.wrong_symbols: Counter[int] = Counter()  # of each stripe that was stored
        self.givers: set[int] = set()  # the operations whose plans brought its nodes
        self.by_planner = False
        self.reason: str | None = None

    def add(self, record: records.Record) -> None:
        match record:
            case records.Traffic():
                self.payload[record.source, record.target] += record.payload_bytes
            case records.Stored():
                self.wrong_symbols[record.stripe] += record.wrong_symbols or 0
                self.givers.update(given.operation for given in record.given)
            case Planned():
                self.by_planner |= any(flow.search == "planner" for flow in record.flows)
            case records.Ended():
                self.reason = record.reason


def replay(
    trace: Trace,
    codeword: int,
    *,
    strategy: str | None,
    operation: int | None,
    stripe: int | None,
    planner: str | None,
) -> tuple[Choice, Observed]:
    """By default: the last strategy, its first repair, and the first stripe that it restored."""
    run = trace.run
    if run.payload != "real":
        raise InputError(
            f"{trace.path} is of a run of lengths only, which has no symbols to follow; "
            "run the scenario again with --set data.payload=real, and less data if need be"
        )
    if not run.codewords:
        raise InputError("--codeword: this run has no data; run it again with a data.size above 0")
    if not 0 <= codeword < run.codewords:
        raise InputError(
            f"--codeword: a stripe of this run has {run.codewords:,} codewords; "
            f"choose from 0 to {run.codewords - 1}, not {codeword}"
        )
    strategy = strategy or run.strategies[-1]
    operation, traced = _traced_repairs(trace, strategy, operation)
    stripe = _restored_stripe(traced[operation], operation, stripe)
    choice = Choice(strategy, operation, stripe, codeword)
    by_planner = any(repair.by_planner for repair in traced.values())
    setup = _stored_setup(trace, strategy, planner, needs_planner=by_planner)

    with terminal.progress("encoding", setup.data.size) as advance:
        coded = encode_data(setup.data, setup.config, advance)
    jobs = sum(
        len(x.reads if isinstance(x, ReadRequest) else setup.first_jobs(x)) for x in setup.requests
    )
    with terminal.progress("replaying", jobs * run.codewords) as advance:
        simulation = _Listener(setup, coded, choice, advance)
        simulation.run()
    simulation.journal.close()
    _require_match(trace, choice, traced, simulation.repairs)
    return choice, simulation.observed


def _traced_repairs(
    trace: Trace, strategy: str, chosen: int | None
) -> tuple[int, dict[int, _Repair]]:
    """The chosen operation's number; and that repair, with those whose plans brought its nodes."""
    repairs: dict[int, _Repair] = {}
    for line in trace.lines():
        record = line.record
        if line.strategy != strategy:
            continue
        if isinstance(record, records.StrategyClosed):
            break
        if isinstance(record, records.Started) and record.kind in ("repair", "partial"):
            repairs[record.operation] = _Repair()
        elif repair := repairs.get(getattr(record, "operation", -1)):
            repair.add(record)
    else:
        raise InputError(
            f"{trace.path} ends before its run under {strategy} does; wait for it, or {_RUN_AGAIN}"
        )
    if not repairs:
        raise InputError(
            '--codeword follows a repair, and this run has none; add an event of kind = "fail"'
        )
    chosen = next(iter(repairs)) if chosen is None else chosen
    if chosen not in repairs:
        raise InputError(
            f"--operation: {chosen} is no repair of this run; choose {_some(sorted(repairs))}"
        )
    return chosen, {number: repairs[number] for number in (chosen, *repairs[chosen].givers)}


def _restored_stripe(repair: _Repair, operation: int, chosen: int | None) -> int:
    if not (stripes := sorted(repair.wrong_symbols)):
        raise InputError(
            f"operation {operation} restored nothing ({repair.reason or 'nothing was lost'}); "
            "choose another with --operation, or see its plans with --plan"
        )
    if chosen is not None and chosen not in stripes:
        raise InputError(
            f"--stripe: operation {operation} did not restore stripe {chosen}; "
            f"choose {_some(stripes)}"
        )
    return stripes[0] if chosen is None else chosen


def _some(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:10])) + (", ..." if numbers[10:] else "")
    return f"one of {listed}" if numbers[1:] else listed


def _stored_setup(
    trace: Trace, strategy: str, planner: str | None, *, needs_planner: bool
) -> Setup:
    """The scenario beside the trace, without what would write a file or only costs time."""
    path = trace.path.with_name(SCENARIO_FILE)
    if not path.is_file():
        raise InputError(f"{path} is missing, and a replay needs it; put it back, or {_RUN_AGAIN}")
    source = read_source(path)
    if needs_planner and planner is None:
        raise InputError(
            f"this run was planned by {source.ran_with or 'a planner of your own'}; "
            "name it with --planner FILE.py:FUNCTION"
        )
    try:
        setup = prepare(source.overridden({"repair.floor": False, "repair.strategy": strategy}))
    except InputError as error:
        raise InputError(
            f"{error}\na replay needs the scenario and its files as they were; put them back, "
            f"or correct their paths in {path}"
        ) from None
    if isinstance(setup.data, FileData):
        _require_same_data(trace, setup.data.path)
    config, run = setup.config, trace.run
    for name, then, now in (
        ("seed", run.seed, setup.scenario.seed),
        ("code", msgspec.convert(run.code, CodeSummary), CodeSummary.of(config.code)),
        ("data", (run.stripes, run.codewords), (config.placement.stripes, config.columns)),
        ("payload", run.payload, setup.scenario.data.payload),
    ):
        if then != now:
            raise InputError(
                f"{path} no longer matches the trace: its {name} has changed; "
                f"undo the change, or {_RUN_AGAIN}"
            )
    events = tuple(
        replace(e, output=None) if isinstance(e, RetrievalRequest) else e for e in setup.events
    )
    setup = replace(setup, events=events, config=replace(config, show_coefficients=True))
    own_planner = None if planner is None else load_planner(planner)
    return with_planner(setup, own_planner).using(setup.strategies[0])


class _Opening(msgspec.Struct):
    data_sha256: str | None = None


def _require_same_data(trace: Trace, path: Path) -> None:
    digest = msgspec.json.decode(next(trace.lines()).text, type=_Opening).data_sha256
    if digest is not None:
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                raise InputError(
                    f"data.file: {path} has changed since the run; put it back, or {_RUN_AGAIN}"
                )
    elif path.stat().st_mtime > trace.path.stat().st_mtime:
        trace.warnings.append(
            f"{path} is newer than the trace, which is too old to tell whether its bytes have "
            f"changed; these are the symbols of the file as it is now. To be sure, {_RUN_AGAIN}"
        )


def _require_match(
    trace: Trace, choice: Choice, traced: dict[int, _Repair], replayed: dict[int, _Repair]
) -> None:
    for number, repair in traced.items():
        before, after = repair.payload, replayed[number].payload
        for link in sorted(before.keys() | after.keys()):
            if before[link] != after[link]:
                raise InputError(
                    f"the replay does not match {trace.path}: {' → '.join(link)} carries "
                    f"{after[link]:,} bytes of payload, and carried {before[link]:,} in the run; "
                    f"{_way_to_match(trace.run)}"
                )
    then, now = (run[choice.operation].wrong_symbols[choice.stripe] for run in (traced, replayed))
    # Noise draws the same errors again only in the same engine and release.
    same_draws = (trace.run.engine, trace.run.version) == ("sim", __version__)
    if then != now or (now and not same_draws):
        trace.warnings.append(
            f"the replay's errors may not be the run's: it restored {now:,} wrong symbols in this "
            f"stripe, and the run {then:,}; to see a run's own, {_RUN_AGAIN}"
        )


def _way_to_match(run: records.RunOpened) -> str:
    if run.engine == "live":
        return "in a live run, faults fall at other moments, so run it again with --engine sim"
    if run.version != __version__:
        return f"release {run.version} may have planned it otherwise, so {_RUN_AGAIN}"
    return f"undo any change to {SCENARIO_FILE}, its files or the planner, or {_RUN_AGAIN}"


class _Records(Journal):
    def __init__(self, setup: Setup, listen: Callable[[records.Record], None]) -> None:
        super().__init__(setup.config, None)
        self._listen = listen

    def add(self, time_ns: int, record: records.Record) -> None:
        self._listen(record)
        super().add(time_ns, record)


class _Listener(Simulation):
    """A simulation that listens to its vertices, and changes nothing in what they do."""

    def __init__(
        self, setup: Setup, coded: Bytes, choice: Choice, advance: Callable[[int], None]
    ) -> None:
        super().__init__(setup, coded, _Records(setup, self._note_record), advance)
        self.repairs: dict[int, _Repair] = defaultdict(_Repair)
        self.observed = Observed(coded[choice.stripe, :, :, choice.codeword, None].copy())
        self._stripe = coded[choice.stripe]
        self._choice = choice
        self._plans: list[Planned] = []

    def host(self, vertex: str) -> Host:
        is_new = vertex not in self._hosts
        host = super().host(vertex)
        if is_new:
            read = partial(self._read, vertex, host.disks.read)
            host.disks.read = read  # type: ignore[method-assign]
            self._listen_to_node(host)
        return host

    def restart(self, vertex: str, then: Callback) -> None:
        super().restart(vertex, then)
        self._listen_to_node(self.host(vertex))

    def _listen_to_node(self, host: Host) -> None:
        """Frames are received behind the link code, so with whatever damage it let through."""
        node, steps = host.node, host._steps
        assert node is not None
        handle, receive = node.handle, steps.receive

        def handle_and_note(told: Input) -> list[Action]:
            actions = handle(told)
            for action in actions:
                if type(action) is Send:
                    self._note_sent(host.vertex, action.frame)
            return actions

        def note_and_receive(frame: Frame) -> None:
            if (symbols := self._symbols_in(frame)) is not None:
                self.observed.received[frame.address] = symbols
            receive(frame)

        node.handle = handle_and_note  # type: ignore[method-assign]
        steps.receive = note_and_receive  # type: ignore[method-assign]

    def _note_sent(self, vertex: str, frame: Frame) -> None:
        hop, observed = frame.address, self.observed
        if frame.kind is Kind.PLAN and hop.stripe == self._choice.stripe:
            self._note_place(frame)
        elif (symbols := self._symbols_in(frame)) is not None and hop not in observed.sent:
            observed.sent[hop] = symbols
            observed.read_before[hop] = dict(observed.read.get((hop.operation, vertex), {}))

    def _note_place(self, plan: Frame) -> None:
        """Which slice of the hop that this frame orders holds the codeword, and in which column."""
        assert plan.body is not None
        config, codeword = self.setup.config, self._choice.codeword
        work = read_order(plan.body[0], config.network, config.code).work
        assert isinstance(work, Transfer)
        for index, (start, stop) in enumerate(slices_of(work.ranges, work.slice_columns)):
            if start <= codeword < stop:
                self.observed.places[plan.address] = index, codeword - start

    def _symbols_in(self, frame: Frame) -> list[int] | None:
        index, column = self.observed.places.get(frame.address, (None, 0))
        if frame.kind is not Kind.DATA or frame.index != index or frame.body is None:
            return None
        symbols: list[int] = frame.body[:, column].tolist()
        return symbols

    def _read(
        self,
        vertex: str,
        read: Callable[..., Bytes | None],
        operation: int,
        node: tuple[int, int],
        rows: Sequence[int],
        start: int,
        stop: int,
    ) -> Bytes | None:
        block, (stripe, coordinate) = read(operation, node, rows, start, stop), node
        codeword = self._choice.codeword
        if block is not None and start <= codeword < stop and stripe == self._choice.stripe:
            symbols = zip(rows, block[:, codeword - start].tolist(), strict=True)
            known = self.observed.read.setdefault((operation, vertex), {})
            known.update({(coordinate, row): symbol for row, symbol in symbols})
        return block

    def _note_record(self, record: records.Record) -> None:
        self.repairs[getattr(record, "operation", -1)].add(record)
        if getattr(record, "stripe", None) != self._choice.stripe:
            return
        if isinstance(record, Planned):
            self._plans.append(record)
        elif isinstance(record, records.Stored) and record.operation == self._choice.operation:
            assert record.vertex is not None
            assert record.coordinate is not None
            lost, data, _disk = self.host(record.vertex).disks.load(
                (record.stripe, record.coordinate)
            )
            assert data is not None
            differs = data != self._stripe[record.coordinate]
            for row, columns in lost.extents(data.shape[1]).items():  # a later repair's work
                differs[row, :columns] = False
            symbols = data[:, self._choice.codeword].tolist()
            self.observed.restored[record.coordinate] = Restored(
                record, list(self._plans), symbols, differs.any(axis=0)
            )
