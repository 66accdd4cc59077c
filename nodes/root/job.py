"""One lost node, stripe of a retrieval or piece of a read, at its root: fetch, check, store."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from meshmend.nodes.context import NodeContext
from meshmend.nodes.interface import JobSpec, Store
from meshmend.nodes.notes import JobId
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
        operation: int,
        spec: JobSpec,
        on_end: Callable[[JobId, ShortageError | NoiseError | None], None],
    ) -> None:
        self._context = context
        self._beliefs = beliefs
        self._operation = operation
        self._spec = spec
        self._on_end = on_end
        self._exchange = TreeExchange(context, steps, beliefs, operation, spec, self._wake)
        self._script: Waiting[None] | None = None
        self._progress = self._no_progress()

    def go(self, spec: JobSpec) -> None:
        """Start, or go on after a stall with the slices that are finished."""
        same_rows, self._spec = spec.also == self._spec.also, spec
        if not same_rows:
            self._progress = self._no_progress()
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
            self.go(self._spec)

    def _no_progress(self) -> Progress:
        config, spec = self._context.config, self._spec
        code = config.code
        rows = code.M if spec.rows is None else len(spec.rows) + len(spec.also) * code.l
        rows = rows if spec.piece is None else len(spec.piece.rows)
        return Progress(rows, spec.columns(config), real_bytes=config.real_bytes)

    def _wake(self) -> None:
        self._context.soon(self._resume)

    def _resume(self) -> None:
        if self._script is None:
            return
        try:
            next(self._script)
        except (StopIteration, ShortageError, NoiseError) as end:
            self._script = None
            self._on_end(self._spec.id, None if isinstance(end, StopIteration) else end)

    def _run(self) -> Waiting[None]:
        progress = self._progress
        while True:
            if ranges := progress.unfinished():
                task = replace(self._task(), columns=sum(stop - start for start, stop in ranges))
                work = share_out(ranges, self._beliefs.plan(self._spec.stripe, task))
                yield from self._exchange.transfer(task, work, progress.accept)
            elif self._context.config.liars is None or (yield from self._verify()):
                break
        self._store()

    def _store(self) -> None:
        """The other nodes' rows stay in memory, for their replacements to fetch."""
        spec, data, l = self._spec, self._progress.data, self._context.config.code.l
        for node in reversed(spec.also):
            self._context.staged[self._operation, spec.stripe, node] = (
                None if data is None else data[-l:]
            )
            data = None if data is None else data[:-l]
        kept = self._progress.columns_by_flow()
        where = spec.stripe, spec.coordinate, spec.disk, spec.rows
        self._context.act(Store(self._operation, *where, data, kept, spec.piece_number))

    def _verify(self) -> Waiting[bool]:
        from meshmend.nodes.root.verification import Verification  # most runs have no liars

        verification = Verification(self._context, self._beliefs, self._exchange, self._progress)
        return verification.passes(self._task())

    def _task(self) -> Task:
        context, spec = self._context, self._spec

        def rows_held(coordinate: int) -> Sequence[int]:
            accused = context.vertex in self._beliefs.evidence.accused
            return () if accused else context.disks.rows_held(spec.stripe, coordinate)

        return spec.task(context.config, context.vertex, rows_held)
