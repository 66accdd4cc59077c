"""Workers of the user's own Dask scheduler, which may have other releases and none of the files."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from meshmend.emulator.common import terminal
from meshmend.emulator.sweeps.folder.reading import warn_of_differences
from meshmend.emulator.sweeps.grid.inputs import Inputs
from meshmend.emulator.sweeps.workers.batch import Answer
from meshmend.emulator.sweeps.workers.dispatch import RESUME
from meshmend.errors import InputError
from meshmend.version import __version__

CONNECT_SECONDS = 10
_ASK_SECONDS = 5
_LOOK_SECONDS = 0.5
_PATIENCE_SECONDS = 5
_WHERE = "the DASK_ variables and the YAML files in ~/.config/dask and /etc/dask"


@contextmanager
def dask_workers(address: str, inputs: Inputs) -> Iterator["DaskWorkers"]:
    with ExitStack() as stack:
        with _starting_dask():
            from distributed.versions import VersionMismatchWarning

            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", VersionMismatchWarning)  # `DaskVersions` says it
            warnings.filterwarnings("ignore", "Sending large graph")
            client = _connect(address)
        # It would log a traceback for a lost scheduler, which the sweep reports in a line.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        yield DaskWorkers(stack.enter_context(client), inputs)


@contextmanager
def _starting_dask() -> Iterator[None]:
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
                if report and _differs(report):
                    raise InputError(_mismatch(f"the scheduler at {address}", report)) from None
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


def _entry_point() -> Callable[..., Answer | str]:
    """A local function travels as code, so it can tell of a worker that lacks this release."""

    def meshmend_batch(release: str, work: bytes, aliases: list[str], *contents: bytes) -> Any:
        from importlib import import_module

        from distributed import get_worker

        worker = get_worker()
        try:
            meshmend = import_module("meshmend")
        except ImportError:
            return f"the worker at {worker.address} has no meshmend"
        if (own := getattr(meshmend, "__version__", "of no known version")) != release:
            return f"the worker at {worker.address} has meshmend {own}"
        from meshmend.emulator.sweeps.workers.batch import run_with_files

        files = dict(zip(aliases, contents, strict=True))
        return run_with_files(work, files, worker.local_directory)

    return meshmend_batch


class DaskWorkers:
    def __init__(self, client: Any, inputs: Inputs) -> None:
        self._client = client
        self._inputs = inputs
        self._files: dict[str, Any] = {}  # futures, by alias
        self._threads = 0
        self._started = time.monotonic()
        self._look_after = self._started
        self._warn_after: float | None = self._started + _PATIENCE_SECONDS
        self._versions_seen: list[dict[str, str]] = []
        self._dask_versions = DaskVersions(client)

    def count(self) -> int:
        if time.monotonic() >= self._look_after:
            self._look()
        return max(1, self._threads)

    def submit(self, work: bytes, aliases: list[str]) -> Any:
        for alias in set(aliases) - self._files.keys():
            # Unlike scattered data, a task's result outlives the worker that holds it.
            self._files[alias] = self._task(bytes, self._inputs.content(alias))
        contents = [self._files[alias] for alias in aliases]
        return self._task(_entry_point(), __version__, work, aliases, *contents)

    def answer(self, future: Any) -> Answer | None:
        from distributed import KilledWorker

        try:
            answer = self._fetch(future)
        except KilledWorker:
            self._dask_versions.blame()
            self._files.clear()  # one of these may have taken the blame
            return None
        except InputError:
            raise
        except Exception as error:
            self._look()  # a lost scheduler or a new worker may be why
            self._dask_versions.blame()
            raise InputError(f"Dask could not run a batch ({error!r}); {RESUME}") from None
        if isinstance(answer, str):
            raise InputError(
                f"{answer}, and this is meshmend {__version__}; install the same release for "
                "every worker, and run the command again"
            )
        self._dask_versions.note_success()
        if answer.versions not in self._versions_seen:
            self._versions_seen.append(answer.versions)
            warn_of_differences(answer.versions, "a worker has")
        return answer

    def _task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._check_connection()
        return self._client.submit(function, *arguments, pure=False)

    def _fetch(self, future: Any) -> Answer | str:
        """A result that died with its worker is computed again, which takes a living worker."""
        while True:
            try:
                answer: Answer | str = future.result(timeout=_PATIENCE_SECONDS)
                return answer
            except TimeoutError:
                if future.status == "error":  # the batch's own
                    raise
                self._look()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            self._dask_versions.blame()
            raise InputError(f"the connection to the scheduler is lost; {RESUME}")

    def _look(self) -> None:
        """Count the workers, check those that are new, and say why nothing may be happening."""
        now = time.monotonic()
        self._look_after = now + _LOOK_SECONDS
        self._check_connection()
        try:
            by_worker = self._client.nthreads()
            self._dask_versions.check(set(by_worker))
        except OSError:
            self._dask_versions.blame()
            raise InputError(f"the scheduler does not answer; {RESUME}") from None
        if now > self._started + _PATIENCE_SECONDS:
            self._dask_versions.warn()
        self._threads = sum(by_worker.values())
        if self._threads:
            self._warn_after = now + _PATIENCE_SECONDS
        elif self._warn_after is not None and now > self._warn_after:
            terminal.warn("the scheduler has no workers; waiting for `dask worker ADDRESS`")
            self._warn_after = None


class DaskVersions:
    """Compares the Python and Dask of the scheduler and its workers with those of this process.

    Tasks travel as bytecode, which another Python misreads. Another Dask may work, so it is tried,
    and takes the blame for whatever goes wrong before the first batch comes back.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._workers: set[str] | None = None
        self._mismatch: str | None = None
        self._worked = False
        self._warned = False

    def check(self, addresses: set[str]) -> None:
        """Asks at first, and again when there is a new worker among `addresses`."""
        known, self._workers = self._workers, addresses
        if known and known - addresses:
            self.blame()
        if known is not None and addresses <= known:
            return
        reports = self._client.get_versions()
        everyone = {f"the scheduler at {self._client.scheduler.address}": reports["scheduler"]}
        everyone |= {f"the worker at {at}": report for at, report in reports["workers"].items()}
        for who, report in everyone.items():
            if _series(_theirs(report)[0]) != _series(_ours()[0]):
                raise InputError(_mismatch(who, report))
            if _differs(report) and not self._mismatch:
                self._mismatch = _mismatch(who, report)

    def blame(self) -> None:
        if self._mismatch and not self._worked:
            raise InputError(self._mismatch)

    def note_success(self) -> None:
        self._worked = True
        self.warn()

    def warn(self) -> None:
        if self._mismatch and not self._warned:
            self._warned = True
            terminal.warn(self._mismatch)


def _differs(report: Mapping[str, Any]) -> bool:
    (python, release), (own_python, own_release) = _theirs(report), _ours()
    return (_series(python), release) != (_series(own_python), own_release)


def _mismatch(who: str, report: Mapping[str, Any]) -> str:
    spelled = "Python {} with distributed {}".format
    theirs, ours = spelled(*_theirs(report)), spelled(*_ours())
    return f"{who} has {theirs}, and this is {ours}; install the same on every machine"


def _ours() -> tuple[str, str]:
    from distributed.versions import get_versions

    return _theirs(get_versions())


def _theirs(report: Mapping[str, Any]) -> tuple[str, str]:
    python = ".".join(report["host"]["python"].split(".")[:3])  # from 3.12.1.final.0
    return python, report["packages"]["distributed"]


def _series(python: str) -> list[str]:
    return python.split(".")[:2]
