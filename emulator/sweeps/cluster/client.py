"""The Dask cluster of a sweep: the user's own, or one on loopback that lasts as long as the sweep.

Local workers are programs of their own. Dask's would start by importing the user's script again,
which runs it again unless it has a `__main__` guard.
"""

import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

from meshmend.emulator.files.scratch import Scratch
from meshmend.emulator.sweeps.versions import differs, mismatch
from meshmend.errors import InputError

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
_ASK_SECONDS = 5
_STOP_SECONDS = 2

_WHERE = "the DASK_ variables and the YAML files in ~/.config/dask and /etc/dask"
_LOCAL: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@dataclass(frozen=True)
class Cluster:
    client: Any  # a distributed.Client
    local_workers: int  # 0 on the user's cluster
    revive: Callable[[], int]  # starts local workers in place of dead ones, and counts them


def open_cluster(
    workers: int | None, scheduler: str | None, scratch: Scratch, runs: int
) -> AbstractContextManager[Cluster]:
    if scheduler is not None:
        return users_cluster(scheduler)
    if workers is None:
        with starting_dask():
            from dask.system import CPU_COUNT

        workers = CPU_COUNT
    return local_cluster(min(workers, runs), scratch)


@contextmanager
def users_cluster(address: str) -> Iterator[Cluster]:
    with ExitStack() as stack:
        with starting_dask():
            from distributed.versions import VersionMismatchWarning

            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", VersionMismatchWarning)  # `DaskVersions` says it
            client = _connect(address)
        # It would log a traceback for a lost scheduler, which the sweep reports in a line.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        yield Cluster(stack.enter_context(client), 0, lambda: 0)


def _connect(address: str) -> Any:
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    class ClosingClient(Client):
        """Dask leaves a client open if its greeting fails, and that hangs the program's exit."""

        def start(self: Any, **options: Any) -> None:
            try:
                Client.start(self, **options)  # type: ignore[no-untyped-call]
            except Exception as error:
                report = None
                if self.scheduler and not isinstance(error, OSError):
                    with suppress(Exception):  # the first error then stands
                        report = self.sync(self.scheduler.versions, callback_timeout=_ASK_SECONDS)
                self.close()
                if report and differs(report):
                    raise InputError(mismatch(f"the scheduler at {address}", report)) from None
                raise

    try:
        get_address_host_port(address)  # a client with a malformed address hangs as it closes
        return ClosingClient(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except InputError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); give the address that "
            "`dask scheduler` prints, like tcp://HOST:8786, or leave it out to work on this machine"
        ) from None


@contextmanager
def local_cluster(count: int, scratch: Scratch) -> Iterator[Cluster]:
    with ExitStack() as stack:
        workers = _Workers(stack.enter_context(tempfile.TemporaryFile()), scratch)
        stack.callback(workers.stop)
        workers.start(count)  # first, so that they import while this process does
        with starting_dask():
            client = _start_scheduler(stack, scratch)
        stack.callback(workers.stop)  # before the scheduler, which would wait for their runs
        workers.direct(client.scheduler.address)
        yield Cluster(client, count, workers.revive)


def _start_scheduler(stack: ExitStack, scratch: Scratch) -> Any:
    """Returns its client."""
    import dask.config
    from distributed import Client, LocalCluster

    stack.enter_context(local_settings())
    stack.enter_context(dask.config.set(temporary_directory=str(scratch.path)))
    scheduler = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=0,
        host=LOOPBACK,
        protocol="tcp",
        scheduler_port=0,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(scheduler)
    return stack.enter_context(Client(scheduler, set_as_default=False))  # type: ignore[no-untyped-call]


class _Workers:
    def __init__(self, log: IO[bytes], scratch: Scratch) -> None:
        self._scratch = scratch
        self._log = log
        self._address = ""
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, count: int) -> None:
        path = os.pathsep.join(filter(None, sys.path))
        own = {"PYTHONPATH": path, "TMPDIR": str(self._scratch.path)}
        for _ in range(count):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=self._log,
                stderr=self._log,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **own},
                pass_fds=self._scratch.holds,
                start_new_session=True,  # Ctrl-C is for the sweep, which then stops them
            )
            self._processes.append(process)
            self._tell_address(process)

    def direct(self, address: str) -> None:
        self._address = address
        for process in self._processes:
            self._tell_address(process)

    def _tell_address(self, process: subprocess.Popen[bytes]) -> None:
        if self._address and process.stdin:
            with suppress(BrokenPipeError):  # `revive` will find it dead
                process.stdin.write(f"{self._address}\n".encode())

    def revive(self) -> int:
        dead = [process for process in self._processes if process.poll() is not None]
        for process in dead:
            self._processes.remove(process)
            process.communicate()
            if process.returncode == 1:
                self._log.seek(0)
                last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise InputError(f"a worker could not start ({last}); check the installation")
        self.start(len(dead))
        return len(dead)

    def stop(self) -> None:
        for process in self._processes:
            if process.stdin:
                process.stdin.close()
        while self._processes:
            process = self._processes.pop()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            process.kill()
            process.wait()


@contextmanager
def starting_dask() -> Iterator[None]:
    """Dask applies its configuration as it is imported and started, and may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"Dask could not start ({cause}); check its installation, and its settings in {_WHERE}"
        ) from None


@contextmanager
def local_settings() -> Iterator[None]:
    """Dask's defaults. The user's settings under `distributed` are written for their own clusters,
    and a preload script, an idle timeout or a contact address would break this private one.
    """
    import dask.config
    import distributed  # noqa: F401  (adds its defaults to Dask's)

    # To run in the clear would defeat this setting's purpose.
    if dask.config.get("distributed.comm.require-encryption", None):
        raise InputError(
            "Dask's setting distributed.comm.require-encryption is on, and a local sweep uses "
            "plain TCP on 127.0.0.1; set DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=False for "
            "this command, or give the tls:// address of a scheduler"
        )
    defaults = dask.config.merge(*dask.config.defaults)["distributed"]
    with dask.config.set(distributed=defaults), dask.config.set(_LOCAL):
        yield
