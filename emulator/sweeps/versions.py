"""The releases that make a sweep's figures, and whether a folder or a cluster has the same."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

import meshmend
from meshmend.emulator.common import terminal
from meshmend.errors import InputError

# Their random draws, solvers and maps go into the figures.
_DECIDING = ("numpy", "scipy", "networkx", "topohub")
_RECORDED = (*_DECIDING, "simpy", "distributed", "pyarrow")


@cache
def installed_versions() -> dict[str, str]:
    versions = {"meshmend": meshmend.__version__, "python": platform.python_version()}
    for name in _RECORDED:
        with suppress(metadata.PackageNotFoundError):  # a worker needs no pyarrow
            versions[name] = metadata.version(name)
    return versions


def warn_of_differences(theirs: Mapping[str, str], whose: str) -> None:
    ours = installed_versions()
    for name in ("meshmend", *_DECIDING):
        if theirs.get(name) != ours.get(name):
            terminal.warn(
                f"{whose} {name} {theirs.get(name)}, and this is {ours.get(name)}; "
                "the same seed may give other figures"
            )


class DaskVersions:
    """Compares the Python and Dask that a cluster reports with those of this process.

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
        """Asks the cluster at first, and again when there is a new worker among `addresses`."""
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
                raise InputError(mismatch(who, report))
            if differs(report) and not self._mismatch:
                self._mismatch = mismatch(who, report)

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


def differs(report: Mapping[str, Any]) -> bool:
    (python, release), (own_python, own_release) = _theirs(report), _ours()
    return (_series(python), release) != (_series(own_python), own_release)


def mismatch(who: str, report: Mapping[str, Any]) -> str:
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
