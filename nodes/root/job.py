"""One stripe of one operation, at its root: fetch the columns, check them, store them."""

from collections.abc import Callable
from dataclasses import replace

from meshmend.nodes.context import NodeContext
from meshmend.nodes.interface import Store
from meshmend.nodes.link.frames import Address
from meshmend.nodes.planning.task import ShortageError, Task
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.exchange import NoiseError, TreeExchange, Waiting
from meshmend.nodes.root.progress import Progress, share_out
from meshmend.nodes.steps.table import StepTable


class Job:
    """`on_end` is told when the job stops: with None if it stored its result, else with why not."""

    def __init__(
        self,
        context: NodeContext,
        steps: StepTable,
        beliefs: Beliefs,
        first: Address,
        wanted: tuple[int, ...] | None,
        on_end: Callable[[int, ShortageError | NoiseError | None], None],
    ) -> None:
        self._context = context
        self._beliefs = beliefs
        self._operation, self._stripe = first.operation, first.stripe
        self._wanted = wanted
        self._on_end = on_end
        self._exchange = TreeExchange(context, steps, beliefs, first, self._wake)
        self._script: Waiting[None] | None = None
        self._progress = self._no_progress()

    def go(self) -> None:
        """Start, or go on after a stall with the slices that are finished."""
        self._script = self._run()
        self._wake()

    def halt(self) -> None:
        self._script = None
        self._exchange.halt()

    def start_over(self) -> None:
        """The root's disk has lost data again, and with it what was restored so far."""
        was_running = self._script is not None
        self.halt()
        self._progress = self._no_progress()
        if was_running:
            self.go()

    def _no_progress(self) -> Progress:
        config = self._context.config
        rows = config.code.M if self._wanted is None else len(self._wanted)
        return Progress(rows, config.columns, real_bytes=config.real_bytes)

    def _wake(self) -> None:
        self._context.soon(self._resume)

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
        while True:
            if ranges := progress.unfinished():
                task = replace(self._task(), columns=sum(stop - start for start, stop in ranges))
                work = share_out(ranges, self._beliefs.plan(self._stripe, task))
                yield from self._exchange.transfer(task, work, progress.accept)
            elif self._context.config.liars is None or (yield from self._verify()):
                break
        self._context.actions.append(
            Store(
                self._operation,
                self._stripe,
                self._wanted,
                progress.data,
                progress.columns_by_flow(),
            )
        )

    def _verify(self) -> Waiting[bool]:
        from meshmend.nodes.root.verification import Verification  # most runs have no liars

        verification = Verification(self._context, self._beliefs, self._exchange, self._progress)
        return verification.passes(self._task())

    def _task(self) -> Task:
        root, config = self._context.vertex, self._context.config
        accused = root in self._beliefs.evidence.accused
        held = () if accused else self._context.disk.rows_held(self._stripe)
        return config.task(root, self._stripe, self._wanted, held)
