"""The engine's line to its nursery. It never blocks on a write, so the two cannot deadlock."""

import os
import pickle
import selectors
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import msgspec

from meshmend.emulator.engines.live.pipes import ReportReader, with_length
from meshmend.emulator.engines.live.protocol import Briefing, Order, Report
from meshmend.emulator.engines.live.timing import PreciseSelector

_REPORT_PIPE_BYTES = 2**20
_LONGEST_WAIT_S = 0.25  # between checks that the nursery lives


def describe_exit(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


class NurseryLine:
    """Closing `stack` ends every process and removes the run's folder."""

    def __init__(self, briefing: Briefing, stack: ExitStack) -> None:
        self._folder = briefing.folder
        self._unsent = bytearray(with_length(pickle.dumps(briefing)))
        self._reader = ReportReader()
        self._selector = stack.enter_context(PreciseSelector())
        self._reports, their_reports = os.pipe()
        stack.callback(os.close, self._reports)
        their_orders, self._orders = os.pipe()
        stack.callback(os.close, self._orders)
        try:
            _widen(self._reports)
            self._process = _launch(their_orders, their_reports)
            stack.callback(self._stop)
        finally:
            os.close(their_orders)
            os.close(their_reports)
        os.set_blocking(self._orders, False)
        self._selector.register(self._reports, selectors.EVENT_READ)
        self._write()

    def send(self, order: Order) -> None:
        self._unsent += with_length(msgspec.msgpack.encode(order))
        self._write()

    def receive(self, timeout_s: float | None) -> list[Report]:
        """What has come, or comes within the time. It may return sooner, with nothing."""
        wait_s = _LONGEST_WAIT_S if timeout_s is None else min(timeout_s, _LONGEST_WAIT_S)
        ready = {key.fd for key, _events in self._selector.select(wait_s)}
        if self._orders in ready:
            self._write()
        if self._reports in ready and (data := os.read(self._reports, _REPORT_PIPE_BYTES)):
            return list(self._reader.feed(data))
        if (status := self._process.poll()) is not None:
            raise ChildProcessError(
                f"the live engine's fork server {describe_exit(status)} in the middle of the run"
            )
        return []

    def _write(self) -> None:
        with suppress(BlockingIOError, BrokenPipeError):  # `receive` notices a dead nursery
            del self._unsent[: os.write(self._orders, self._unsent)]
        watched = self._orders in self._selector.get_map()
        if self._unsent and not watched:
            self._selector.register(self._orders, selectors.EVENT_WRITE)
        elif watched and not self._unsent:
            self._selector.unregister(self._orders)

    def _stop(self) -> None:
        self._process.terminate()
        if self._process.wait():  # it did not get to clean up
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            while os.read(self._reports, _REPORT_PIPE_BYTES):  # until the last node is gone
                pass
        shutil.rmtree(self._folder, ignore_errors=True)


def _launch(orders: int, reports: int) -> subprocess.Popen[bytes]:
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",  # a process with threads is not safe to fork
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.nursery", str(reports)],
        stdin=orders,
        stdout=subprocess.DEVNULL,
        pass_fds=[reports],
        env=environment,
        start_new_session=True,
    )


def _widen(pipe: int) -> None:
    """Nodes wait when the pipe is full, as it may be while the engine compares a large stripe."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _REPORT_PIPE_BYTES)
