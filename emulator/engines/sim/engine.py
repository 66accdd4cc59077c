"""The simulated engine: SimPy's clock in whole nanoseconds, and a process per vertex in use."""

from collections.abc import Callable
from functools import partial

import simpy

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.engines.interface import Callback
from meshmend.emulator.engines.player import EventPlayer
from meshmend.emulator.engines.sim.host import Host
from meshmend.emulator.hardware.corruption import Lie
from meshmend.emulator.hardware.disks import DiskChange, MemoryDisks, first_contents
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InternalError
from meshmend.nodes.interface import Assignment, Cancel
from meshmend.nodes.network import Edge


def check(setup: Setup) -> None:
    """Whatever fits in memory can be simulated."""


def play(
    setup: Setup, coded: Bytes | None, journal: Journal, advance: Callable[[int], None]
) -> None:
    """Run all the events under one strategy."""
    Simulation(setup, coded, journal, advance).run()


class Simulation:
    def __init__(
        self, setup: Setup, coded: Bytes | None, journal: Journal, advance: Callable[[int], None]
    ) -> None:
        self.setup = setup
        self.journal = journal
        self.env = simpy.Environment()
        self.player = EventPlayer(setup, coded, self, journal, advance)
        self._coded = coded
        self._links = setup.config.network.links
        self._hosts: dict[str, Host] = {}
        self._cut: set[frozenset[str]] = set()
        self._outages: dict[frozenset[str], object] = {}  # a token for each link that is down

    def run(self) -> None:
        self.player.begin()
        self.env.run()
        # SimPy returns from a deadlock as if all were well.
        waiting = [host.vertex for host in self._hosts.values() if host.node and not host.node.idle]
        if waiting or not self.player.done:
            raise InternalError(f"the simulation stopped with work left; steps wait at {waiting}")
        self.player.finish()

    def host(self, vertex: str) -> Host:
        """Made on first use, so that a run costs what its trees cost, not what the graph does."""
        if vertex not in self._hosts:
            config = self.setup.config
            first = partial(first_contents, config, self._coded, vertex)
            disk = MemoryDisks(vertex, config, self.journal.meter.count_disk, first)
            self._hosts[vertex] = Host(
                disk, self.setup, self.env, self.journal, self.player, self.host
            )
        return self._hosts[vertex]

    @property
    def now_ns(self) -> int:
        return int(self.env.now)

    def at(self, time_ns: int, callback: Callback) -> None:
        self.env.timeout(time_ns - self.now_ns).callbacks.append(lambda _timeout: callback())

    def at_end_of(self, time_ns: int, callback: Callback) -> None:
        def when_last() -> None:
            if self.env.peek() == time_ns:
                self.at(time_ns, when_last)
            else:
                callback()

        self.at(time_ns, when_last)

    def tell(self, vertex: str, message: Assignment | Cancel | Lie) -> None:
        self.host(vertex).post(message)

    def change_disk(self, vertex: str, change: DiskChange) -> None:
        self.host(vertex).change_disk(change)

    def crash(self, vertex: str, then: Callback) -> None:
        self.host(vertex).halt()
        for port, link in self._links[vertex].items():
            self._break((vertex, port), link.latency_ns)  # the reset has to travel
        self.at(self.now_ns, then)

    def restart(self, vertex: str, then: Callback) -> None:
        self.host(vertex).restart()
        up_ns = [self._reconnect((vertex, port)) for port in self._links[vertex]]
        self.at(max(up_ns, default=self.now_ns), then)

    def cut(self, link: Edge) -> None:
        self._cut.add(frozenset(link))
        self._break(link, self.setup.timeout_ns)

    def heal(self, link: Edge, then: Callback) -> None:
        self._cut.discard(frozenset(link))
        self.at(self._reconnect(link), then)

    def _break(self, link: Edge, noticed_after_ns: int) -> None:
        outage = self._outages.setdefault(frozenset(link), object())

        def notice() -> None:
            if self._outages.get(frozenset(link)) is outage:
                for near, far in (link, link[::-1]):
                    self.host(near).learn_port_down(far)

        for near, far in (link, link[::-1]):
            channel = self.host(near).ports[far]
            channel.session += 1
            channel.wire.clear()
        self.at(self.now_ns + noticed_after_ns, notice)

    def _reconnect(self, link: Edge) -> int:
        """Bring the link up after a round trip, if nothing is against it then. Returns when."""
        a, b = link

        def come_up() -> None:
            running = self.host(a).node is not None and self.host(b).node is not None
            if running and frozenset(link) in self._outages and frozenset(link) not in self._cut:
                del self._outages[frozenset(link)]
                for near, far in (link, link[::-1]):
                    self.host(near).ports[far].wire.clear()
                    self.host(near).learn_port_up(far)

        up_ns = self.now_ns + self._links[a][b].latency_ns + self._links[b][a].latency_ns
        self.at(up_ns, come_up)
        return up_ns
