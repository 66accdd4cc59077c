"""Plays a scenario's events, in either engine.

The director stands for the operator and for fate. It breaks things, gives a root its assignment,
and tells a stalled root to try again once something has come back. It never tells a node what is
broken, and takes no decision of a repair.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.engines.disks import DiskChange, Falsify, Lose
from meshmend.emulator.engines.referee import Referee
from meshmend.emulator.output_files import write_output
from meshmend.emulator.results.journal import Journal
from meshmend.emulator.results.records import Ended, Fault, Retried, Started, Status
from meshmend.emulator.scenario.events import Deceit, LinkFault, Request, VertexFault
from meshmend.emulator.scenario.prepare import Setup
from meshmend.nodes.liar import Lie
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Advanced, Note, Planned, Polled, Received, Stalled
from meshmend.nodes.planning.view import View
from meshmend.nodes.signals import Assignment, Cancel, Store

Callback = Callable[[], None]


class World(Protocol):
    """What an engine does for the director. It calls back later, never from inside a call."""

    @property
    def now_ns(self) -> int: ...

    def at(self, time_ns: int, callback: Callback) -> None:
        """Callbacks of the same time run in the order in which they were asked for."""

    def tell(self, vertex: str, message: Assignment | Cancel | Lie) -> None:
        """The vertex is running."""

    def change_disk(self, vertex: str, change: DiskChange) -> None:
        """Running or not. A running node learns of a loss before its next message from `tell`."""

    def crash(self, vertex: str, then: Callback) -> None:
        """Stop a running vertex; `then` once all that it did before has been reported."""

    def restart(self, vertex: str, then: Callback) -> None:
        """Start a crashed vertex; `then` once its working links are up at both ends."""

    def cut(self, link: Edge) -> None: ...

    def heal(self, link: Edge, then: Callback) -> None:
        """`then` once both ends know that the link is up, or once it is clear that it is not."""


@dataclass
class _Operation:
    number: int
    event: int
    request: Request
    wanted: dict[int, tuple[int, ...] | None]  # by stripe, until it is stored
    stripes: int
    view: View
    closed_links: tuple[Edge, ...]
    stalled: str | None = None
    news: bool = False  # something has come back since the root last started
    next_epoch: int = 0
    wrong_symbols: int = 0
    plans: dict[int, list[Planned]] = field(default_factory=lambda: defaultdict(list))
    shown: Counter[int] = field(default_factory=Counter)  # columns on the progress bar, by stripe
    retrieved: dict[int, Bytes] = field(default_factory=dict)


class Director:
    """`advance` is called with the columns that roots have gained."""

    def __init__(
        self,
        setup: Setup,
        coded: Bytes | None,
        world: World,
        journal: Journal,
        advance: Callable[[int], None],
    ) -> None:
        self._setup = setup
        self._world = world
        self._journal = journal
        self._advance = advance
        self._referee = Referee(setup, coded)
        self._unended = set(range(len(setup.events)))
        self._operations: dict[int, _Operation] = {}  # those under way
        self._lost_rows: dict[tuple[str, int], set[int]] = defaultdict(set)
        self._crashed: set[str] = set()
        self._liars: dict[str, Lie] = {}

    @property
    def done(self) -> bool:
        return not self._unended

    def begin(self) -> None:
        for index, event in enumerate(self._setup.events):
            if event.at_ns is not None or index == 0:
                self._world.at(event.at_ns or 0, partial(self._start, index))

    def noted(self, time_ns: int, note: Note) -> None:
        if not isinstance(note, Received | Advanced):
            self._journal.add(time_ns, note)
        if (operation := self._operations.get(note.operation)) is None:
            return
        match note:
            case Advanced():
                self._show_progress(operation, note.stripe, note.columns)
            case Received():
                self._referee.inspect(note, operation.plans[note.stripe][-1])
            case Planned() | Polled():
                operation.next_epoch = max(operation.next_epoch, note.epoch + 1)
                if isinstance(note, Planned):
                    operation.plans[note.stripe].append(note)
            case Stalled(final=True):
                self._end(operation, time_ns, "failed", note.reason)
                self._review()
            case Stalled():
                operation.stalled = note.reason
                self._review()

    def _show_progress(self, operation: _Operation, stripe: int, columns: int) -> None:
        """Columns that are fetched again must not take the bar past the stripe's end."""
        columns = min(columns, self._setup.config.columns - operation.shown[stripe])
        operation.shown[stripe] += columns
        self._advance(columns)

    def stored(self, time_ns: int, store: Store) -> None:
        """`store.data` is what the root's disk now holds of the restored rows."""
        if (operation := self._operations.get(store.operation)) is None:
            return  # a live root's last report can trail the end of its operation
        verdict = self._referee.judge(store, operation.plans.pop(store.stripe), operation.view)
        self._journal.add(time_ns, verdict)
        self._show_progress(operation, store.stripe, self._setup.config.columns)
        del operation.wanted[store.stripe]
        operation.wrong_symbols += verdict.wrong_symbols or 0
        if store.rows is not None:
            self._lost_rows[operation.request.root, store.stripe].difference_update(store.rows)
            for other in self._operations.values():
                other.news |= other is not operation
        elif operation.request.output is not None and store.data is not None:
            operation.retrieved[store.stripe] = store.data
        if not operation.wanted:
            self._complete(operation, time_ns)

    def _start(self, index: int) -> None:
        event, world = self._setup.events[index], self._world
        ended = partial(self._event_ended, index)
        match event:
            case Request():
                self._request(index, event)
            case VertexFault(kind=kind, vertex=vertex):
                self._journal.add(world.now_ns, Fault(kind, vertex=vertex))
                (self._crash if kind == "crash" else self._restart)(vertex, ended)
            case LinkFault(kind="cut", link=link):
                self._journal.add(world.now_ns, Fault("cut", link=link))
                world.cut(link)
                ended()
            case LinkFault(link=link):
                self._journal.add(world.now_ns, Fault("heal", link=link))
                world.heal(link, partial(self._came_back, ended))
            case Deceit():
                self._journal.add(world.now_ns, Fault("lie", vertex=event.vertex))
                self._deceive(event)
                ended()

    def _event_ended(self, index: int) -> None:
        self._unended.remove(index)
        following = self._setup.events[index + 1 : index + 2]
        if following and following[0].at_ns is None:
            self._world.at(self._world.now_ns, partial(self._start, index + 1))

    def _crash(self, vertex: str, ended: Callback) -> None:
        def gone() -> None:
            for operation in self._operations.values():
                if operation.request.root == vertex:
                    operation.stalled = f"its root, {vertex}, has crashed"
            ended()
            self._review()

        if vertex in self._crashed:
            ended()
        else:
            self._crashed.add(vertex)
            self._world.crash(vertex, gone)

    def _restart(self, vertex: str, ended: Callback) -> None:
        if vertex not in self._crashed:
            self._came_back(ended)
            return
        self._crashed.remove(vertex)
        self._world.restart(vertex, partial(self._came_back, ended))
        if vertex in self._liars:
            self._world.tell(vertex, self._liars[vertex])

    def _came_back(self, ended: Callback) -> None:
        for operation in self._operations.values():
            operation.news = True
        ended()
        self._review()

    def _deceive(self, event: Deceit) -> None:
        if event.kind == "stored":
            stripes = tuple(self._setup.config.placement.stripes_on(event.vertex))
            self._world.change_disk(event.vertex, Falsify(stripes, event.lie))
            return
        self._liars[event.vertex] = event.lie
        if event.vertex not in self._crashed:
            self._world.tell(event.vertex, event.lie)

    def _request(self, index: int, request: Request) -> None:
        config, root = self._setup.config, request.root
        wanted: dict[int, tuple[int, ...] | None] = dict.fromkeys(self._setup.stripes_of(request))
        if request.rows is not None:
            for stripe in wanted:
                self._lost_rows[root, stripe].update(request.rows)
                wanted[stripe] = tuple(sorted(self._lost_rows[root, stripe]))
            self._world.change_disk(root, Lose(tuple(wanted), request.rows))
        closed = self._setup.closed_links(request)
        number = sum(isinstance(event, Request) for event in self._setup.events[:index])
        view = View(config.network, root, closed)
        operation = _Operation(number, index, request, wanted, len(wanted), view, closed)
        self._operations[number] = operation
        self._journal.add(self._world.now_ns, Started(number, request.kind, root, len(wanted)))
        if root in self._crashed:
            operation.stalled = f"its root, {root}, has crashed"
            self._review()
        else:
            self._assign(operation)

    def _assign(self, operation: _Operation) -> None:
        operation.stalled, operation.news = None, False
        request = operation.request
        assignment = Assignment(
            operation=operation.number,
            wanted=dict(operation.wanted),
            first_epoch=operation.next_epoch,
            helpers=request.helpers,
            tree=request.tree,
            closed_links=operation.closed_links,
        )
        self._world.tell(request.root, assignment)

    def _review(self) -> None:
        """Have stalled operations try again if there is news, and fail those that have no hope."""
        for operation in self._operations.values():
            if operation.stalled and operation.news and operation.request.root not in self._crashed:
                self._journal.add(self._world.now_ns, Retried(operation.number))
                self._assign(operation)
        while not self._something_may_come_back():
            stalled = [operation for operation in self._operations.values() if operation.stalled]
            if not stalled:
                return
            first = min(stalled, key=lambda operation: operation.number)
            self._end(first, self._world.now_ns, "failed", first.stalled)

    def _something_may_come_back(self) -> bool:
        operations, events = self._operations.values(), self._setup.events
        if any(not each.stalled and each.request.rows is not None for each in operations):
            return True
        stalled = {operation.event for operation in operations if operation.stalled}
        blocked = False  # the event waits for the end of a stalled operation
        for index, event in enumerate(events):
            blocked = (blocked and event.at_ns is None) or index in stalled
            if index in self._unended and event.kind in ("restart", "heal") and not blocked:
                return True
        return False

    def _complete(self, operation: _Operation, time_ns: int) -> None:
        if operation.wrong_symbols:
            reason = f"{operation.wrong_symbols:,} of the symbols that were accepted are wrong"
            self._end(operation, time_ns, "corrupt", reason)
        else:
            if (output := operation.request.output) is not None:
                stripes = (operation.retrieved[stripe] for stripe in range(operation.stripes))
                write_output(output, stripes, self._setup.data.size)
            self._end(operation, time_ns, "ok", None)
        self._review()

    def _end(self, operation: _Operation, time_ns: int, status: Status, reason: str | None) -> None:
        restored = operation.stripes - len(operation.wanted)
        if status == "failed" and restored and operation.request.rows is not None:
            reason = f"{reason} ({restored} of its {operation.stripes} stripes were restored)"
        del self._operations[operation.number]
        if operation.request.root not in self._crashed:
            self._world.tell(operation.request.root, Cancel(operation.number))
        self._journal.add(time_ns, Ended(operation.number, status, reason))
        self._event_ended(operation.event)
