"""The releases that made a sweep's figures."""

import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata

import meshmend
from meshmend.emulator.common import terminal

# Their random draws, solvers and maps go into the figures.
_DECIDING = ("numpy", "scipy", "networkx", "topohub")
_RECORDED = (*_DECIDING, "simpy", "distributed", "pyarrow")


@cache
def installed_versions() -> dict[str, str]:
    versions = {"meshmend": meshmend.__version__, "python": platform.python_version()}
    for name in _RECORDED:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue  # a worker needs no pyarrow
    return versions


def warn_of_differences(theirs: Mapping[str, str], whose: str) -> None:
    ours = installed_versions()
    for name in ("meshmend", *_DECIDING):
        if theirs.get(name) != ours.get(name):
            terminal.warn(
                f"{whose} {name} {theirs.get(name)}, and this is {ours.get(name)}; "
                "the same seed may give other figures"
            )
