"""A vertex's process: an asyncio loop that drives one node, its ports and its files."""

import asyncio
import os
import socket
import traceback
from collections import Counter
from collections.abc import Callable, Coroutine
from time import monotonic_ns
from typing import Any, NoReturn

import msgspec

from meshmend.emulator.engines.disks import Falsify, Lose
from meshmend.emulator.engines.live.connections import (
    STREAM_BUFFER_BYTES,
    Connection,
    Doorkeeper,
    listening_socket,
)
from meshmend.emulator.engines.live.node_files import FileDisk
from meshmend.emulator.engines.live.pipes import READ_BYTES, Splitter, write_report
from meshmend.emulator.engines.live.port import Port
from meshmend.emulator.engines.live.protocol import (
    Briefing,
    Command,
    Committed,
    Dial,
    Failed,
    Item,
    Listening,
    Obeyed,
    Report,
    Sever,
    Start,
    Timers,
    Unreachable,
)
from meshmend.emulator.engines.live.rehearsal import first_plans
from meshmend.emulator.engines.live.timing import Agenda, PreciseSelector
from meshmend.emulator.results.records import DiskRead, Mended
from meshmend.nodes.config import Secrets
from meshmend.nodes.duty import Server
from meshmend.nodes.frames import Address, Kind
from meshmend.nodes.liar import Lie
from meshmend.nodes.node import Node
from meshmend.nodes.signals import (
    Action,
    Corrected,
    DataLost,
    Event,
    Send,
    SendBreak,
    SetTimer,
    Store,
    TimerFired,
)

_Cause = tuple[str, Address]  # the port and the step of a packet that has just arrived

_decode_command = msgspec.msgpack.Decoder(Command).decode


def live_as(start: Start, briefing: Briefing, commands: socket.socket, reports: int) -> NoReturn:
    """Run a node in a process that was just forked, until `commands` closes or anything fails."""

    def fail(error: BaseException | str) -> NoReturn:
        try:
            text = error if isinstance(error, str) else "".join(traceback.format_exception(error))
            write_report(reports, Report(start.vertex, [(monotonic_ns(), Failed(text))]))
        finally:
            os._exit(1)

    try:
        loop = asyncio.SelectorEventLoop(PreciseSelector())
        loop.set_exception_handler(lambda _, about: fail(about.get("exception") or str(about)))
        loop.run_until_complete(Host(start, briefing, reports, loop).run(commands))
    except BaseException as error:
        fail(error)
    os._exit(0)


class Host:
    def __init__(
        self, start: Start, briefing: Briefing, reports: int, loop: asyncio.AbstractEventLoop
    ) -> None:
        config, vertex = briefing.config, start.vertex
        rates = config.network.vertices[vertex]
        self.start = start
        self.briefing = briefing
        self.agenda = Agenda()
        self.card_in, self.card_out = Server(rates.nic_in), Server(rates.nic_out)
        self._reports = reports
        self._loop = loop
        self._items: list[tuple[int, Item]] = []
        self._reads: Counter[int] = Counter()
        self._timers = 0
        self._alarm: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._ports: dict[str, Port] = {}
        self._numbers = config.network.order
        self._neighbours = {self._numbers[name]: name for name in config.network.links[vertex]}
        self._doorkeeper = Doorkeeper(briefing.token, self._numbers[vertex])
        self._disk = FileDisk(vertex, config, self._count_read, briefing.folder)
        secrets = Secrets(start.secret_seed, start.keys.__getitem__)
        ports_down = self._neighbours.values() if start.restarted else ()
        self._node = Node(vertex, config, self._disk, secrets, ports_down)

    async def run(self, commands: socket.socket) -> None:
        for stripe in self._disk.stripes:
            self._disk.load(stripe)
        for assignment in self.start.rehearsals:  # so that first-use costs fall in the start-up
            first_plans(self.briefing.config, self.start.vertex, assignment)
        listener = listening_socket()
        server = await asyncio.start_server(
            lambda reader, writer: self._spawn(self._answer(Connection(reader, writer))),
            sock=listener,
            limit=STREAM_BUFFER_BYTES,
            backlog=len(self._neighbours) + socket.SOMAXCONN,
        )
        self.report(Listening(listener.getsockname()[1]))
        self.flush()
        commands.setblocking(False)
        splitter = Splitter()
        while data := await self._loop.sock_recv(commands, READ_BYTES):
            for message in splitter.feed(data):
                self._obey(_decode_command(message))
                self.report(Obeyed())
                self.settle()
        server.close()

    def report(self, item: Item, time_ns: int | None = None) -> None:
        self._items.append((time_ns or monotonic_ns(), item))

    def flush(self) -> None:
        """Never called in the middle of an event, whose effects must arrive with its cause."""
        for operation, size in self._reads.items():
            self.report(DiskRead(operation, self.start.vertex, size))
        self._reads.clear()
        if self._items:
            write_report(self._reports, Report(self.start.vertex, self._items))
            self._items = []

    def settle(self) -> None:
        """Do what is due, report, and set the alarm. Every wake-up ends with this."""
        self.agenda.run_due()
        self.flush()
        if self._alarm is not None:
            self._alarm.cancel()
        delay = self.agenda.seconds_to_next()
        self._alarm = None if delay is None else self._loop.call_later(delay, self.settle)

    def set_timer(self, time_ns: int, callback: Callable[[], None]) -> None:
        """The engine is told of these, so that it can tell a wait from a deadlock."""

        def fire() -> None:
            callback()
            self._timers -= 1
            self.report(Timers(self._timers))

        self._timers += 1
        self.report(Timers(self._timers))
        self.agenda.at(time_ns, fire)

    def handle(self, event: Event | Lie, cause: _Cause | None = None) -> None:
        for action in self._node.handle(event, monotonic_ns()):
            self._perform(action, cause)

    def _perform(self, action: Action, cause: _Cause | None) -> None:
        match action:
            case Send() if action.frame.kind is not Kind.REPEAT:
                self._port(action.port).send(action, action.frame.address)
            case Send() | SendBreak() | Corrected():
                assert cause is not None
                self._serve_link_protocol(action, *cause)
            case SetTimer():
                self.set_timer(action.at_ns, lambda: self.handle(TimerFired()))
            case Store():
                self._disk.commit(action)
                stored_ns = monotonic_ns()
                what = action.operation, action.stripe, action.rows, action.kept
                self.report(Committed(*what, self._disk.hand_over(action)), stored_ns)
            case _:
                self.report(action)

    def _serve_link_protocol(
        self, action: Send | SendBreak | Corrected, port: str, charged_to: Address
    ) -> None:
        match action:
            case Send():
                self._port(action.port).send(action, charged_to)
            case SendBreak():
                self._port(action.port).send_break(charged_to)
            case Corrected():
                self.report(Mended(port, self.start.vertex, *charged_to, action.symbols))

    def _obey(self, command: Command) -> None:
        match command:
            case Dial():
                self._spawn(self._dial(command))
            case Sever():
                self._port(command.port).sever(command)
            case Lose():
                self._disk.apply(command)
                self.handle(DataLost(command.stripes))
            case Falsify():
                self._disk.apply(command)
            case _:
                self.handle(command)

    async def _dial(self, dial: Dial) -> None:
        callee = self._numbers[dial.port]
        try:
            connection = await self._doorkeeper.call(dial.tcp_port, callee, dial.session)
        except OSError as error:
            self.report(Unreachable(dial.port, dial.session, str(error)))
            self.flush()
        else:
            await self._port(dial.port).serve(connection, dial.session)

    async def _answer(self, connection: Connection) -> None:
        if admitted := await self._doorkeeper.admit(connection):
            caller, session = admitted
            await self._port(self._neighbours[caller]).serve(connection, session)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.remove)
        task.add_done_callback(asyncio.Task.result)  # takes an error to the loop's handler

    def _port(self, name: str) -> Port:
        if name not in self._ports:
            self._ports[name] = Port(self, name)
        return self._ports[name]

    def _count_read(self, operation: int, size: int) -> None:
        self._reads[operation] += size
