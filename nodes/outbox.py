"""How the parts of a node act: everything that they do becomes an action for the driver."""

import heapq
from collections import deque
from collections.abc import Callable, Iterable
from itertools import count

from meshmend.nodes.config import Config
from meshmend.nodes.frames import Frame
from meshmend.nodes.guard import Guard
from meshmend.nodes.signals import Action, Send, SetTimer


class Outbox:
    def __init__(self, vertex: str, config: Config, ports_down: Iterable[str]) -> None:
        self.now_ns = 0
        self.actions: list[Action] = []
        self.ports_down = set(ports_down)
        self.guards = {
            port: Guard(port, config.protection[vertex, port], self.actions)
            for port in (config.network.links[vertex] if config.protection else ())
            if (vertex, port) in config.protection
        }
        self._soon: deque[Callable[[], None]] = deque()
        self._timers: list[tuple[int, int, Callable[[], None]]] = []
        self._timer_order = count()

    def send(self, port: str, frame: Frame) -> None:
        if port in self.ports_down:
            return
        if port in self.guards:
            self.guards[port].send(frame)
        else:
            self.actions.append(Send(port, frame))

    def soon(self, callback: Callable[[], None]) -> None:
        """Call back once the present event is dealt with, so that no part is entered twice."""
        self._soon.append(callback)

    def at(self, time_ns: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (time_ns, next(self._timer_order), callback))
        self.actions.append(SetTimer(time_ns))

    def fire_timers(self) -> None:
        while self._timers and self._timers[0][0] <= self.now_ns:
            heapq.heappop(self._timers)[2]()

    def drain(self) -> list[Action]:
        while self._soon:
            self._soon.popleft()()
        actions = self.actions.copy()
        self.actions.clear()
        return actions
