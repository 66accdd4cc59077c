"""Hands runs to a cluster in batches, and yields their outcomes as they come.

A batch is sized to last about half a second: long enough to hide Dask's cost of a task, and short
enough that a kill loses little. Only a few are out at once, so a large grid costs no memory.
"""

import pickle
import queue
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from meshmend.emulator.common import terminal
from meshmend.emulator.common.log import log
from meshmend.emulator.sweeps.cluster.batch import Outcome
from meshmend.emulator.sweeps.cluster.client import Cluster
from meshmend.emulator.sweeps.grid.cells import Grid, GridRun
from meshmend.emulator.sweeps.grid.inputs import aliases_in
from meshmend.emulator.sweeps.versions import DaskVersions, warn_of_differences
from meshmend.errors import InputError
from meshmend.version import __version__

_BATCH_SECONDS = 0.5
_MOST_RUNS_IN_A_BATCH = 500
_BATCHES_PER_THREAD = 2
_LOOK_SECONDS = 0.5
_PATIENCE_SECONDS = 5
_MOST_DEATHS_PER_WORKER = 20  # in a row, with no batch ending
_KILLED = 'each worker that tried this run died; if memory ran out, use data.payload = "none"'
_RESUME = "the finished rows are saved, and the same command goes on from them"


def _entry_point() -> Callable[..., dict[str, Any]]:
    """A local function travels as code, so it can tell of a worker that lacks meshmend."""

    def meshmend_batch(release: str, tables: bytes, aliases: list[str], *contents: bytes) -> Any:
        from distributed import get_worker

        worker = get_worker()
        try:
            import meshmend
        except ImportError:
            return {"refusal": f"the worker at {worker.address} has no meshmend"}
        if (own := getattr(meshmend, "__version__", "of no known version")) != release:
            return {"refusal": f"the worker at {worker.address} has meshmend {own}"}
        from meshmend.emulator.sweeps.cluster.batch import run_batch

        return run_batch(tables, dict(zip(aliases, contents, strict=True)), worker.local_directory)

    return meshmend_batch


class BatchDispatcher:
    def __init__(self, cluster: Cluster, grid: Grid, runs: Iterator[GridRun], count: int) -> None:
        self._cluster = cluster
        self._grid = grid
        self._runs = runs
        self._unsent = count
        self._to_isolate: deque[GridRun] = deque()  # of batches whose workers died
        self._isolating = False  # one such run is out, and nothing else
        self._out: dict[Any, list[GridRun]] = {}  # by future
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._files: dict[str, Any] = {}  # futures, by alias
        self._batch_size = 1
        self._threads = max(1, cluster.local_workers)
        self._deaths = 0
        self._looked = 0.0
        self._warn_after: float | None = time.monotonic() + _PATIENCE_SECONDS
        self._versions_seen: list[dict[str, str]] = []
        self._dask_versions = DaskVersions(cluster.client)

    def outcomes(self) -> Iterator[list[tuple[GridRun, Outcome]]]:
        stalled_after = time.monotonic() + _PATIENCE_SECONDS
        while self._out or self._unsent or self._to_isolate:
            self._look_after_workers()
            while len(self._out) < _BATCHES_PER_THREAD * self._threads and (runs := self._next()):
                self._submit(runs)
            try:
                future = self._ended.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                if time.monotonic() > stalled_after:
                    self._dask_versions.warn()
                continue
            self._deaths = 0
            yield self._collect(future, self._out.pop(future))

    def _next(self) -> list[GridRun]:
        # Dask blames a death on every batch that the worker had, so each of its runs goes alone.
        if self._out and (self._to_isolate or self._isolating):
            return []
        self._isolating = bool(self._to_isolate)
        if self._isolating:
            return [self._to_isolate.popleft()]
        # Batches shrink towards the end, so that the workers finish together.
        share = -(-self._unsent // (2 * _BATCHES_PER_THREAD * self._threads))
        runs = list(islice(self._runs, min(self._batch_size, share)))
        self._unsent -= len(runs)
        return runs

    def _submit(self, runs: list[GridRun]) -> None:
        tables = [self._grid.run_table(run) for run in runs]
        by_cell = {run.cell: table for run, table in zip(runs, tables, strict=True)}
        aliases = sorted({alias for table in by_cell.values() for alias in aliases_in(table)})
        for alias in set(aliases) - self._files.keys():
            # Unlike scattered data, a task's result outlives the worker that holds it.
            self._files[alias] = self._task(bytes, self._grid.inputs.content(alias))
        contents = [self._files[alias] for alias in aliases]
        work = pickle.dumps((tables, self._grid.planner))
        future = self._task(_entry_point(), __version__, work, aliases, *contents)
        log("batch sent", runs=len(runs), first_row=runs[0].first_row, unsent=self._unsent)
        self._out[future] = runs
        future.add_done_callback(self._ended.put)

    def _task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._check_connection()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._cluster.client.submit(function, *arguments, pure=False)

    def _collect(self, future: Any, runs: list[GridRun]) -> list[tuple[GridRun, Outcome]]:
        from distributed import KilledWorker

        try:
            answer = self._fetch(future)
        except KilledWorker:
            log("a worker died", runs=len(runs), first_row=runs[0].first_row)
            self._dask_versions.blame()
            self._files.clear()  # one of these may have taken the blame
            if self._isolating:
                return [(runs[0], _KILLED)]
            self._to_isolate += runs
            return []
        except InputError:
            raise
        except Exception as error:
            self._look_after_workers(at_once=True)  # a lost scheduler or a new worker may be why
            self._dask_versions.blame()
            raise InputError(f"the cluster could not run a batch ({error!r}); {_RESUME}") from None
        if "refusal" in answer:
            raise InputError(
                f"{answer['refusal']}, and this is meshmend {__version__}; install the same "
                "release for every worker, and run the command again"
            )
        self._dask_versions.note_success()
        if answer["versions"] not in self._versions_seen:
            self._versions_seen.append(answer["versions"])
            warn_of_differences(answer["versions"], "a worker has")
        fitting = int(len(runs) * _BATCH_SECONDS / max(answer["seconds"], 1e-6))
        self._batch_size = max(1, min(fitting, 4 * len(runs), _MOST_RUNS_IN_A_BATCH))
        return list(zip(runs, answer["outcomes"], strict=True))

    def _fetch(self, future: Any) -> Any:
        """A result that died with its worker is computed again, which takes a living worker."""
        while True:
            try:
                return future.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                if future.status == "error":  # the batch's own
                    raise
                self._look_after_workers()

    def _check_connection(self) -> None:
        if self._cluster.client.status != "running":
            self._dask_versions.blame()
            raise InputError(f"the connection to the scheduler is lost; {_RESUME}")

    def _look_after_workers(self, *, at_once: bool = False) -> None:
        if (now := time.monotonic()) < self._looked + _LOOK_SECONDS and not at_once:
            return
        self._looked = now
        self._check_connection()
        if self._cluster.local_workers:
            self._deaths += self._cluster.revive()
            if self._deaths > _MOST_DEATHS_PER_WORKER * self._threads:
                raise InputError(f"the workers keep dying; {_RESUME}")
            return
        try:
            by_worker = self._cluster.client.nthreads()
            self._dask_versions.check(set(by_worker))
        except OSError:
            self._dask_versions.blame()
            raise InputError(f"the scheduler does not answer; {_RESUME}") from None
        threads = sum(by_worker.values())
        self._threads = max(1, threads)
        if threads:
            self._warn_after = now + _PATIENCE_SECONDS
        elif self._warn_after is not None and now > self._warn_after:
            terminal.warn("the scheduler has no workers; waiting for `dask worker ADDRESS`")
            self._warn_after = None
