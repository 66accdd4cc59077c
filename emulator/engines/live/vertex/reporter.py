"""A vertex's timers, and its reports to the controller."""

import asyncio
from collections.abc import Callable
from time import monotonic_ns

from meshmend.emulator.engines.live.protocol import Item, Report, Timers, write_report
from meshmend.emulator.engines.live.timing import Agenda


class Reporter:
    def __init__(self, vertex: str, pipe: int, loop: asyncio.AbstractEventLoop) -> None:
        self.agenda = Agenda()
        self._vertex = vertex
        self._pipe = pipe
        self._loop = loop
        self._items: list[tuple[int, Item]] = []
        self._timers = 0
        self._alarm: asyncio.TimerHandle | None = None

    def report(self, item: Item, time_ns: int | None = None) -> None:
        self._items.append((time_ns or monotonic_ns(), item))

    def flush(self) -> None:
        """Never called in the middle of an input, whose effects must arrive with their cause."""
        if self._items:
            write_report(self._pipe, Report(self._vertex, self._items))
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
        """The controller is told of these, so that it can tell a wait from a deadlock."""

        def fire() -> None:
            callback()
            self._timers -= 1
            self.report(Timers(self._timers))

        self._timers += 1
        self.report(Timers(self._timers))
        self.agenda.at(time_ns, fire)
