"""A vertex in the simulation: a SimPy process that drives one node."""

from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import simpy
from simpy.events import NORMAL

from meshmend.emulator.common.seeds import noise_seed, secrets_of
from meshmend.emulator.engines.driver import Driver, DriverInput, TimerFired
from meshmend.emulator.engines.player import EventPlayer
from meshmend.emulator.engines.sim.channel import Channel, QuickEvent
from meshmend.emulator.hardware.disks import DiskChange, VertexDisks, hides_data
from meshmend.emulator.hardware.wire import Wire
from meshmend.emulator.recording.busy import CountWork
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import PortChanged, Sent, SymbolsCorrected
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.interface import DataLost, PortDown, PortUp, Store
from meshmend.nodes.node import Node
from meshmend.nodes.notes import Note
from meshmend.nodes.resources import Resource


class _Timer(QuickEvent):
    node: Node | None  # that set it
    time_ns: int


class Host(Driver[Channel]):
    """Every input joins the inbox, from which only the process takes it."""

    def __init__(
        self,
        disks: VertexDisks,
        setup: Setup,
        env: simpy.Environment,
        journal: Journal,
        player: EventPlayer,
        host_of: Callable[[str], "Host"],
    ) -> None:
        secrets = secrets_of(disks.vertex, setup.scenario.seed)
        self._journal = journal
        super().__init__(disks, secrets, may_lie=disks.vertex in setup.lying_relays)
        self.ports_down: set[str] = set()  # as far as the node has been told
        self._setup = setup
        self._env = env
        self._player = player
        self._host_of = host_of
        # Each input with what the driver alone needs: a message's record, or a link's session.
        self._inbox: deque[tuple[DriverInput, Any]] = deque()
        self._wake = QuickEvent()  # what the process waits for, every time
        self._asleep = False
        self._on_timer = [self._fire_timer]
        self.boot(())
        env.process(self._run())

    def restart(self) -> None:
        self.ports_down = set(self._setup.config.network.links[self.vertex])
        self.boot(self.ports_down)

    def halt(self) -> None:
        self.node = None
        self._inbox.clear()

    def post(self, told: DriverInput, context: object = None) -> None:
        self._inbox.append((told, context))
        if self._asleep:
            self._asleep = False
            self._env.schedule(self._wake)

    def change_disk(self, change: DiskChange) -> None:
        self.disks.apply(change)
        if self.node is not None and hides_data(change):
            # Ahead of the inbox, so that nothing in it makes the node read rows that are gone.
            self.post(DataLost(change.nodes))
            self._inbox.rotate(1)

    def learn_port_down(self, port: str) -> None:
        if self.node is not None and port not in self.ports_down:
            self.ports_down.add(port)
            self._journal.add(int(self._env.now), PortChanged(self.vertex, port, False))
            self.post(PortDown(port))

    def learn_port_up(self, port: str) -> None:
        # An outage too short to time out still lost what was on the link.
        self.learn_port_down(port)
        self.ports_down.remove(port)
        self._journal.add(int(self._env.now), PortChanged(self.vertex, port, True))
        self.post(PortUp(port), self.ports[port].session)

    def _receive(
        self, event: simpy.Event, told: DriverInput, now_ns: int, sent: Sent | None
    ) -> None:
        """Post what this event brings.

        If nothing else is due now, the process would be the next to run. So the event itself
        resumes it, which saves a second event and changes no order.
        """
        if self._asleep and self._env.peek() > now_ns:
            self._asleep = False
            self._inbox.append((told, sent))
            self._wake.callbacks.pop()(event)
        else:
            self.post(told, sent)

    def _run(self) -> Generator[simpy.Event, None, None]:
        inbox, env, wake = self._inbox, self._env, self._wake
        while True:
            now_ns = int(env.now)
            while inbox and self.node is not None:
                told, context = inbox.popleft()
                if type(told) is PortUp:
                    self.ports[told.port].sender_session = context
                self.handle(told, now_ns, context)
            wake.callbacks, self._asleep = [], True
            yield wake

    def counter(self, resource: Resource) -> CountWork:
        return self._journal.busy.counter(resource)

    def _open_port(self, name: str) -> Channel:
        setup, far = self._setup, self._host_of(name)
        count = self.counter(Resource("link", self.vertex, name))
        wire = Wire(self.vertex, name, setup.config, self.card_out, count)
        if noise := setup.noise.get((self.vertex, name)):
            wire.add_noise(noise, noise_seed(setup.scenario.seed, self.vertex, name))
        return Channel(self._env, self._journal, wire, far.card_in, far._receive)

    def _set_timer(self, time_ns: int) -> None:
        timer = _Timer()
        timer.callbacks, timer.node, timer.time_ns = self._on_timer, self.node, time_ns
        self._env.schedule(timer, NORMAL, time_ns - self._env.now)

    def _fire_timer(self, timer: Any) -> None:
        if timer.node is self.node:
            self._receive(timer, TimerFired(timer.time_ns), timer.time_ns, None)

    def _corrected(self, record: SymbolsCorrected, now_ns: int) -> None:
        self._journal.count_message(now_ns, record)

    def _stored(self, store: Store, now_ns: int) -> None:
        self._player.stored(now_ns, self.vertex, store)

    def _noted(self, note: Note, now_ns: int) -> None:
        self._player.noted(now_ns, self.vertex, note)
