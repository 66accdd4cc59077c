"""Workers on this machine: a pool of processes that talk through pipes, and open no port.

The pool is loky's. Unlike the standard library's, its processes do not import the user's script
again, so that script needs no `__main__` guard.
"""

import gc
import importlib
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection
from pathlib import Path

import loky  # type: ignore[import-untyped]

from meshmend.emulator.sweeps.grid.inputs import Inputs
from meshmend.emulator.sweeps.workers.batch import Answer, copy_input, run_batch
from meshmend.emulator.sweeps.workers.dispatch import RESUME
from meshmend.errors import InputError

_TRIES_TO_START = 3
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONSAFEPATH": "1",  # or a file like queue.py in the working folder would be imported
    "PYTHONWARNINGS": "ignore:resource_tracker",  # which tidies up after a kill, and says so
}


@contextmanager
def local_workers(
    wanted: int | None, inputs: Inputs, scratch: Path, runs: int
) -> Iterator["LocalWorkers"]:
    count = min(wanted or loky.cpu_count(), runs)
    with warnings.catch_warnings(), closing(LocalWorkers(count, inputs, scratch)) as workers:
        # loky replaces a worker that has grown by 300 MB, as one does after a large run.
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while")
        yield workers


class LocalWorkers:
    def __init__(self, count: int, inputs: Inputs, scratch: Path) -> None:
        self._count = count
        self._inputs = inputs
        self._copies = scratch  # of the input files, so that a later edit cannot reach a run
        self._pool: loky.ProcessPoolExecutor | None = None
        # Nothing is sent through this pipe. It closes with this process, however that ends.
        self._watched, self._held = Pipe(duplex=False)

    def count(self) -> int:
        return self._count

    def submit(self, work: bytes, aliases: list[str]) -> Future[Answer]:
        for alias in aliases:
            if not (self._copies / alias).exists():
                copy_input(self._copies / alias, self._inputs.content(alias))
        for _ in range(_TRIES_TO_START):
            try:
                pool = self._pool or self._start()
                future: Future[Answer] = pool.submit(run_batch, work, self._copies)
                return future
            except BrokenExecutor:  # the death of one worker ends the whole pool
                self._stop()
        raise InputError(
            f"the workers die as they start; check the installation and the free memory; {RESUME}"
        )

    def answer(self, future: Future[Answer]) -> Answer | None:
        try:
            return future.result()
        except BrokenExecutor:
            return None

    def close(self) -> None:
        self._stop()
        self._held.close()
        self._watched.close()

    def _start(self) -> loky.ProcessPoolExecutor:
        with _for_new_processes():
            self._pool = loky.ProcessPoolExecutor(
                self._count,
                initializer=_become_a_worker,
                initargs=(self._watched,),
                env={name: os.environ[name] for name in _ENVIRONMENT},  # for those that loky renews
            )
            ready = self._pool.submit(os.getpid)
        ready.result()  # so that no run takes the blame for a worker that cannot start
        return self._pool

    def _stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


@contextmanager
def _for_new_processes() -> Iterator[None]:
    """What the workers and loky's helpers inherit.

    Ctrl-C reaches them too, and is left for the sweep to act on.
    """
    added = {name: value for name, value in _ENVIRONMENT.items() if name not in os.environ}
    os.environ.update(added)
    try:
        if not hasattr(signal, "pthread_sigmask"):  # Windows
            yield
            return
        resource_tracker.ensure_running()  # loky would start it, and that unblocks signals
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    finally:
        for name in added:
            os.environ.pop(name, None)


def _become_a_worker(sweep: Connection) -> None:
    def end_with_the_sweep() -> None:
        sweep.poll(None)
        os._exit(0)  # a run that is under way cannot be interrupted

    threading.Thread(target=end_with_the_sweep, daemon=True).start()
    importlib.import_module("meshmend.emulator.engines.sim.engine")
    gc.freeze()  # the collector need never look at the modules again
    # What a planner prints must not get into the sweep's own output, which may be JSON.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
