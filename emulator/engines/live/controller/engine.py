"""The live engine: a process for each vertex that takes part, and a TCP connection for each link.

    controller --commands--> fork server --commands--> vertices <--frames--> vertices
        ^------------------------+--------reports---------+

The controller plays the events and keeps the books; no frame passes through it. It needs no event
loop and no signal handler, so it can be called from any thread, or from a notebook.
"""

import secrets
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import monotonic_ns

from msgspec import structs

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.common.log import log
from meshmend.emulator.engines.interface import Callback, countdown
from meshmend.emulator.engines.live import protocol
from meshmend.emulator.engines.live.controller.launcher import Launcher
from meshmend.emulator.engines.live.controller.ledger import Ledger, SortingJournal
from meshmend.emulator.engines.live.controller.links import LinkControl
from meshmend.emulator.engines.live.controller.processes import Process
from meshmend.emulator.engines.live.controller.startup import (
    Participants,
    check_counts,
    check_fit,
    choose_participants,
    everyone,
    in_order,
)
from meshmend.emulator.engines.live.timing import Agenda
from meshmend.emulator.engines.player import EventPlayer
from meshmend.emulator.hardware.corruption import Lie
from meshmend.emulator.hardware.disks import DiskChange
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import (
    Delivered,
    DiskUse,
    PortChanged,
    SymbolsCorrected,
)
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError
from meshmend.nodes.interface import Assignment, Cancel
from meshmend.nodes.network import NS_PER_SECOND, Edge

_TOKEN_BYTES = 32
_SORTING_NS = 2 * NS_PER_SECOND  # how late a report may be, and still find its place in the trace
_DEADLOCK_NS = 10 * NS_PER_SECOND


def check(setup: Setup) -> None:
    """Raise InputError unless this machine can run every strategy of the scenario."""
    try:
        for own in map(setup.using, setup.strategies):
            check_fit(own, everyone(setup.config.network))  # if so, nothing need be planned
    except InputError:
        for own in map(setup.using, setup.strategies):
            check_fit(own, choose_participants(own))


def play(
    setup: Setup, coded: Bytes | None, journal: Journal, advance: Callable[[int], None]
) -> None:
    """Run all the events under one strategy. Raises ChildProcessError if a process fails."""
    participants = choose_participants(setup)
    check_fit(setup, participants)
    with ExitStack() as stack:
        live = LiveRun(setup, coded, journal, advance, stack)
        live.start(participants)
        live.run()


class LiveRun:
    """Closing `stack` ends every process and removes every file."""

    def __init__(
        self,
        setup: Setup,
        coded: Bytes | None,
        journal: Journal,
        advance: Callable[[int], None],
        stack: ExitStack,
    ) -> None:
        self._setup = setup
        self._coded = coded
        self._network = setup.config.network
        self._journal = SortingJournal(journal)
        stack.callback(self._journal.release)
        self._ledger = Ledger(self._journal)
        self._player = EventPlayer(setup, coded, self, self._journal, advance)
        self._agenda = Agenda()
        self._processes: dict[str, Process] = {}
        self._controls: dict[Edge, LinkControl] = {}
        self._opened = False
        self._origin_ns = self._active_ns = monotonic_ns()
        folder = Path(tempfile.gettempdir(), f"meshmend-live-{secrets.token_hex(8)}")
        token = secrets.token_bytes(_TOKEN_BYTES)
        self._shared = protocol.SharedSetup(setup.config, setup.noise, token, folder)
        self._launcher = Launcher(self._shared, stack)

    def start(self, participants: Participants) -> None:
        """Return when the participants are running and connected."""
        while not self._opened:
            self._turn()
        log("starting", vertices=len(participants.vertices), links=len(participants.links))
        self._start_up(participants)
        while self._unsettled():
            self._turn()
        log("all connected")

    def run(self) -> None:
        self._origin_ns = monotonic_ns()
        self._player.begin()
        while not self._player.done:
            self._turn()
            if monotonic_ns() - self._active_ns > _DEADLOCK_NS and self._at_rest():
                raise ChildProcessError("the live run stopped with work left, and nothing to await")
        # The last credits and aborts count too, as they do in the simulation.
        while self._unsettled() or not all(
            self._control(link).broken for link in self._ledger.links_in_use()
        ):
            self._turn()
        log("stopping")
        self._ledger.close(self.now_ns)
        self._player.finish()

    @property
    def now_ns(self) -> int:
        return monotonic_ns() - self._origin_ns

    def at(self, time_ns: int, callback: Callback) -> None:
        self._agenda.at(self._origin_ns + time_ns, callback)

    at_end_of = at  # what was due before has run by then

    def tell(self, vertex: str, message: Assignment | Cancel | Lie) -> None:
        self._processes[vertex].tell(message)

    def change_disk(self, vertex: str, change: DiskChange) -> None:
        self._processes[vertex].change_disk(change)

    def crash(self, vertex: str, then: Callback) -> None:
        controls = {port: self._control((vertex, port)) for port in self._network.links[vertex]}

        def break_links() -> None:
            for control in controls.values():
                control.break_off()

        def gone() -> None:
            for port, control in controls.items():
                self._ledger.end_sessions(self.now_ns, (port, vertex), control.session)
            self._soon(then)

        self._processes[vertex].crash(break_links, gone)

    def restart(self, vertex: str, then: Callback) -> None:
        links, asked_ns = [(vertex, port) for port in self._network.links[vertex]], self.now_ns

        def reconnect() -> None:
            one_done = countdown(len(links) + 1, then)
            for link in links:
                self._reconnect(link, asked_ns, one_done)
            self._soon(one_done)

        sent = self._ledger.messages_sent
        self._processes[vertex].restart(lambda: {link[1]: sent[link] for link in links}, reconnect)

    def cut(self, link: Edge) -> None:
        self._control(link).cut(monotonic_ns() + self._setup.timeout_ns)

    def heal(self, link: Edge, then: Callback) -> None:
        self._control(link).is_cut = False
        self._reconnect(link, self.now_ns, then)

    def _reconnect(self, link: Edge, asked_ns: int, then: Callback) -> None:
        (a, b), links = link, self._network.links
        connect = partial(self._control(link).connect, partial(self._soon, then))
        self.at(asked_ns + links[a][b].latency_ns + links[b][a].latency_ns, connect)

    def _soon(self, callback: Callback) -> None:
        self.at(self.now_ns, callback)

    def _control(self, link: Edge) -> LinkControl:
        return self._controls[in_order(self._network, link)]

    def _start_up(self, participants: Participants) -> None:
        """Start the vertices that are new, and open each link once both its ends listen."""
        for vertex in participants.vertices:
            if vertex not in self._processes:
                process = Process(vertex, self._setup, self._shared, self._launcher.send)
                self._processes[vertex] = process
                process.install(self._coded)
        for link in participants.links:
            ends = [self._processes[end] for end in link]
            self._controls[link] = LinkControl(*ends)
            for end in ends:
                end.when_listening(partial(self._controls[link].connect, lambda: None))

    def _open_on_demand(self, link: Edge) -> None:
        if (link := in_order(self._network, link)) not in self._controls:
            log("opening a link that no first plan used", link=link)
            check_counts(Participants({*self._processes, *link}, [*self._controls, link]))
            self._start_up(Participants(link, [link]))

    def _unsettled(self) -> bool:
        return any(process.busy for process in self._processes.values()) or any(
            control.connecting for control in self._controls.values()
        )

    def _at_rest(self) -> bool:
        timers = any(process.timers for process in self._processes.values())
        waiting = self._agenda.seconds_to_next() is not None or self._ledger.links_in_use()
        return not (timers or waiting or self._unsettled())

    def _turn(self) -> None:
        for report in self._launcher.receive(self._agenda.seconds_to_next()):
            for clock_ns, item in report.items:
                self._hear(report.vertex, clock_ns - self._origin_ns, item)
            self._active_ns = monotonic_ns()
        if self._agenda.seconds_to_next() == 0:
            self._agenda.run_due()
            self._active_ns = monotonic_ns()
        self._journal.release(self._active_ns - self._origin_ns - _SORTING_NS)

    def _hear(self, vertex: str, time_ns: int, item: protocol.Item) -> None:
        match item:
            case protocol.Queued(sent, session):
                start_ns, end_ns = sent.start_ns - self._origin_ns, sent.end_ns - self._origin_ns
                sent = structs.replace(sent, start_ns=start_ns, end_ns=end_ns)
                self._ledger.sent(time_ns, sent, session)
                if not session:
                    self._open_on_demand((vertex, sent.target))
            case protocol.Working(resource, operation, busy_ns, end_ns):
                end_ns -= self._origin_ns
                self._journal.count_work(time_ns, resource, operation, busy_ns, end_ns)
            case Delivered():
                self._ledger.delivered(time_ns, item)
            case SymbolsCorrected():
                self._journal.count_message(time_ns, item)
            case DiskUse():
                self._journal.meter.count_disk(item)
            case protocol.Noticed(port, session, up):
                log("link up" if up else "link down", vertex=vertex, neighbour=port)
                self._journal.add(time_ns, PortChanged(vertex, port, up))
                if not up:
                    self._ledger.end_sessions(time_ns, (port, vertex), session)
            case protocol.Committed():
                self._player.stored(time_ns, vertex, self._processes[vertex].collect(item))
            case protocol.BaseItem():
                self._hear_of_process(vertex, item)
            case _:
                self._player.noted(time_ns, vertex, item)

    def _hear_of_process(self, vertex: str, item: protocol.BaseItem) -> None:
        match item:
            case protocol.Opened():
                self._opened = True
            case protocol.Failed(error, by_user=True):
                raise InputError(error)
            case protocol.Failed(error):
                who = f"the process of the vertex {vertex!r}" if vertex else "the fork server"
                raise ChildProcessError(f"{who} failed: {error.strip()}")
            case protocol.Linked() | protocol.Unreachable():
                self._control((vertex, item.port)).hear(vertex, item)
            case (
                protocol.Listening()
                | protocol.CommandDone()
                | protocol.Timers()
                | protocol.Exited()
            ):
                self._processes[vertex].hear(item)
