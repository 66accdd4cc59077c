"""One stripe of one operation, at its root: fetch the columns, check them, store them."""

from collections.abc import Callable
from dataclasses import replace

from meshmend.nodes.duty import Station
from meshmend.nodes.frames import Address
from meshmend.nodes.inspection import Inspection
from meshmend.nodes.knowledge import Knowledge
from meshmend.nodes.planning.task import ShortageError, Task
from meshmend.nodes.progress import Progress, share_out
from meshmend.nodes.roster import Roster
from meshmend.nodes.rounds import NoiseError, Rounds, Waiting
from meshmend.nodes.signals import Store


class Job:
    """`on_end` is told when the job stops: with None if it stored its result, else with why not."""

    def __init__(
        self,
        station: Station,
        roster: Roster,
        knowledge: Knowledge,
        first: Address,
        wanted: tuple[int, ...] | None,
        on_end: Callable[[int, ShortageError | NoiseError | None], None],
    ) -> None:
        self._station = station
        self._knowledge = knowledge
        self._operation, self._stripe = first.operation, first.stripe
        self._wanted = wanted
        self._on_end = on_end
        self._rounds = Rounds(station, roster, knowledge, first, self._wake)
        self._script: Waiting[None] | None = None
        self._progress = self._no_progress()

    def go(self) -> None:
        """Start, or go on after a stall with the slices that are finished."""
        self._script = self._run()
        self._wake()

    def halt(self) -> None:
        self._script = None
        self._rounds.halt()

    def start_over(self) -> None:
        """The root's disk has lost data again, and with it what was restored so far."""
        was_running = self._script is not None
        self.halt()
        self._progress = self._no_progress()
        if was_running:
            self.go()

    def _no_progress(self) -> Progress:
        config = self._station.config
        rows = config.code.M if self._wanted is None else len(self._wanted)
        return Progress(rows, config.columns, real_bytes=config.real_bytes)

    def _wake(self) -> None:
        self._station.outbox.soon(self._resume)

    def _resume(self) -> None:
        if self._script is None:
            return
        try:
            next(self._script)
        except (StopIteration, ShortageError, NoiseError) as end:
            self._script = None
            self._on_end(self._stripe, None if isinstance(end, StopIteration) else end)

    def _run(self) -> Waiting[None]:
        progress = self._progress
        inspection = Inspection(self._station, self._knowledge, self._rounds, progress)
        while True:
            if runs := progress.unfinished():
                task = replace(self._task(), columns=sum(stop - start for start, stop in runs))
                work = share_out(runs, self._knowledge.plan(self._stripe, task))
                yield from self._rounds.transfer(task, work, progress.accept)
            elif self._station.config.liars is None or (yield from inspection.passes(self._task())):
                break
        self._station.outbox.actions.append(
            Store(
                self._operation,
                self._stripe,
                self._wanted,
                progress.data,
                progress.columns_by_flow(),
            )
        )

    def _task(self) -> Task:
        root, config = self._station.vertex, self._station.config
        holders = config.placement.holders(self._stripe)
        trusted = (
            () if root in self._knowledge.accused else self._station.disk.rows_held(self._stripe)
        )
        held = tuple(sorted(set(trusted).difference(self._wanted or ())))
        return Task(root, holders, self._wanted, held, frozenset(holders) - {root}, config.columns)
