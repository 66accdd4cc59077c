"""Plays a scenario's events in either engine, and passes on what the roots report.

The player breaks things and brings them back. It hands each loss or retrieval to the cluster
manager, and each stored stripe to the referee. It alone sees the events that are still to come,
so it says when a stalled operation has failed.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.common.log import log
from meshmend.emulator.engines.interface import Callback, Engine
from meshmend.emulator.engines.manager import ClusterManager, OpenOperation
from meshmend.emulator.engines.referee import Referee
from meshmend.emulator.hardware.corruption import Lie
from meshmend.emulator.hardware.disks import Falsify, Lose
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Fault
from meshmend.emulator.results.result import Status
from meshmend.emulator.scenario.events import LieFault, LinkFault, Request, VertexFault
from meshmend.emulator.scenario.prepare import Setup
from meshmend.nodes.interface import Store
from meshmend.nodes.notes import Advanced, Note, Planned, Polled, Received, Stalled

_RETURNS = ("restart", "heal")


class EventPlayer:
    """`advance` is called with the columns that roots have gained."""

    def __init__(
        self,
        setup: Setup,
        coded: Bytes | None,
        engine: Engine,
        journal: Journal,
        advance: Callable[[int], None],
    ) -> None:
        self._setup = setup
        self._engine = engine
        self._journal = journal
        self._advance = advance
        self._manager = ClusterManager(setup, engine, journal)
        self._referee = Referee(setup, coded)
        self._liars: dict[str, Lie] = {}
        self._shown: Counter[tuple[int, int]] = Counter()  # on the progress bar, by stripe
        self._unended = len(setup.events)
        self._positions = [at for at, event in enumerate(setup.events) if type(event) is Request]
        self._numbers = {position: number for number, position in enumerate(self._positions)}
        # A sequence is an event with a time, and those without one that follow it in turn.
        self._sequences: list[int] = []
        for position, event in enumerate(setup.events):
            first = event.at_ns is not None or position == 0
            self._sequences.append(position if first else self._sequences[-1])
        self._returns_due = Counter(
            sequence
            for sequence, event in zip(self._sequences, setup.events, strict=True)
            if event.kind in _RETURNS
        )

    @property
    def done(self) -> bool:
        return not self._unended

    def begin(self) -> None:
        for position in dict.fromkeys(self._sequences):
            at_ns = self._setup.events[position].at_ns or 0
            self._engine.at(at_ns, partial(self._play, position))

    def noted(self, time_ns: int, note: Note) -> None:
        if not isinstance(note, Received | Advanced):
            self._journal.add(time_ns, note)
        if (operation := self._manager.operations.get(note.operation)) is None:
            return
        match note:
            case Advanced():
                self._show_progress(note.operation, note.stripe, note.columns)
            case Received():
                self._referee.inspect(note)
            case Planned() | Polled():
                operation.next_epoch = max(operation.next_epoch, note.epoch + 1)
                if isinstance(note, Planned):
                    log("planned", operation=note.operation, stripe=note.stripe, epoch=note.epoch)
                    self._referee.add_plan(note)
            case Stalled(final=True):
                self._end(operation, time_ns, "failed", note.reason)
                self._review()
            case Stalled():
                log("stalled", operation=note.operation, reason=note.reason, t_ns=time_ns)
                self._manager.note_stall(operation, time_ns, note.reason)
                self._review()

    def stored(self, time_ns: int, store: Store) -> None:
        """`store.data` is what the root's disk now holds of the restored rows."""
        if (operation := self._manager.operations.get(store.operation)) is None:
            return  # a live root's last report can trail the end of its operation
        self._journal.add(time_ns, self._referee.judge(store, operation.wanted[store.stripe]))
        self._show_progress(store.operation, store.stripe, self._setup.config.columns)
        del self._shown[store.operation, store.stripe]
        self._manager.note_stored(operation, store.stripe)
        if not operation.wanted:
            self._end(operation, time_ns, *self._referee.conclude(store.operation))
            self._review()

    def _show_progress(self, operation: int, stripe: int, columns: int) -> None:
        """Columns that are fetched again must not take the bar past the stripe's end."""
        columns = min(columns, self._setup.config.columns - self._shown[operation, stripe])
        self._shown[operation, stripe] += columns
        self._advance(columns)

    def _play(self, position: int) -> None:
        event, engine = self._setup.events[position], self._engine
        ended = partial(self._event_ended, position)
        log("playing", entry=event, t_ns=engine.now_ns)
        match event:
            case Request():
                self._request(self._numbers[position], event)
            case VertexFault(kind=kind, vertex=vertex):
                self._journal.add(engine.now_ns, Fault(kind, vertex=vertex))
                (self._crash if kind == "crash" else self._restart)(vertex, ended)
            case LinkFault(kind="cut", link=link):
                self._journal.add(engine.now_ns, Fault("cut", link=link))
                engine.cut(link)
                ended()
            case LinkFault(link=link):
                self._journal.add(engine.now_ns, Fault("heal", link=link))
                engine.heal(link, partial(self._came_back, ended))
            case LieFault():
                self._journal.add(engine.now_ns, Fault("lie", vertex=event.vertex))
                self._lie(event)
                ended()

    def _event_ended(self, position: int) -> None:
        self._unended -= 1
        if self._setup.events[position].kind in _RETURNS:
            sequence = self._sequences[position]
            self._returns_due[sequence] -= 1
            if not self._returns_due[sequence]:
                del self._returns_due[sequence]
        following = self._setup.events[position + 1 : position + 2]
        if following and following[0].at_ns is None:
            self._engine.at(self._engine.now_ns, partial(self._play, position + 1))

    def _request(self, number: int, request: Request) -> None:
        if request.rows is not None:
            stripes = tuple(self._setup.stripes_of(request))
            self._engine.change_disk(request.root, Lose(stripes, request.rows))
        self._manager.start(number, request)
        if number in self._manager.stalled:
            self._review()

    def _crash(self, vertex: str, ended: Callback) -> None:
        def gone() -> None:
            self._manager.note_crash(vertex)
            ended()
            self._review()

        if vertex in self._manager.down:
            ended()
        else:
            self._manager.down.add(vertex)
            self._engine.crash(vertex, gone)

    def _restart(self, vertex: str, ended: Callback) -> None:
        if vertex not in self._manager.down:
            self._came_back(ended)
            return
        self._manager.down.remove(vertex)
        self._engine.restart(vertex, partial(self._came_back, ended))
        if vertex in self._liars:
            self._engine.tell(vertex, self._liars[vertex])

    def _came_back(self, ended: Callback) -> None:
        self._manager.note_return()
        ended()
        self._review()

    def _lie(self, event: LieFault) -> None:
        if event.kind == "stored":
            stripes = tuple(self._setup.config.placement.stripes_on(event.vertex))
            self._engine.change_disk(event.vertex, Falsify(stripes, event.lie))
            return
        self._liars[event.vertex] = event.lie
        if event.vertex not in self._manager.down:
            self._engine.tell(event.vertex, event.lie)

    def _review(self) -> None:
        """Have stalled operations try again, and fail those that nothing can still help."""
        manager = self._manager
        manager.retry_stalled()
        while manager.stalled and not self._something_may_come_back():
            number, reason = min(manager.stalled.items())
            self._end(manager.operations[number], self._engine.now_ns, "failed", reason)

    def _something_may_come_back(self) -> bool:
        # A restart or heal that comes after a stalled operation in its sequence waits for it.
        blocked = (self._sequences[self._positions[number]] for number in self._manager.stalled)
        waiting = sum(sequence in self._returns_due for sequence in blocked)
        return len(self._returns_due) > waiting or self._manager.may_restore_more()

    def _end(
        self, operation: OpenOperation, time_ns: int, status: Status, reason: str | None
    ) -> None:
        log("operation ended", operation=operation.number, status=status, t_ns=time_ns)
        self._manager.end(operation, time_ns, status, reason)
        self._event_ended(self._positions[operation.number])
