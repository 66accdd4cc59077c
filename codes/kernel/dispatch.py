"""Which path multiplies, and when compiling starts to pay."""

import functools
import os
import platform
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import plain
from meshmend.codes.kernel.paths import VECTOR_PATHS
from meshmend.errors import InputError, suggestion

if TYPE_CHECKING:
    from meshmend.codes.kernel.native import NativeKernel

VARIABLE = "MESHMEND_KERNEL"
PLAIN = "plain"
PATH_NAMES = (*VECTOR_PATHS, PLAIN)

_PLAIN_BUDGET_NS = 40_000_000  # About half of what loading LLVM and compiling cost.


def available_paths() -> list[str]:
    """The paths that this machine can run, fastest first."""
    known_machine = platform.machine().lower() in {"x86_64", "amd64", "aarch64", "arm64"}
    # The loops read numpy's C structs as 64-bit CPython lays them out.
    if not (known_machine and sys.implementation.name == "cpython" and sys.maxsize > 2**32):
        return [PLAIN]
    from meshmend.codes.kernel.compiler import cpu_features

    has = cpu_features().get
    return [*(name for name, path in VECTOR_PATHS.items() if all(map(has, path.features))), PLAIN]


def chosen_path() -> str:
    """The path that MESHMEND_KERNEL forces, or else the fastest that this machine can run."""
    name = _forced_path()
    if not name:
        return available_paths()[0]
    if name not in PATH_NAMES:
        raise InputError(
            f"{VARIABLE}: unknown kernel path {name!r}; {suggestion(name, PATH_NAMES)}"
        )
    if name != PLAIN and name not in available_paths():
        raise InputError(
            f"{VARIABLE}: this processor cannot run the {name!r} path; "
            f"unset the variable, or choose from {', '.join(available_paths())}"
        )
    return name


def _forced_path() -> str:
    return os.environ.get(VARIABLE, "").strip().lower()


@functools.cache
def _native_kernel(name: str) -> "NativeKernel":
    from meshmend.codes.kernel.native import NativeKernel

    return NativeKernel(VECTOR_PATHS[name])


class Dispatcher:
    """Multiplies plainly until that has cost about as much as compiling, so small jobs never do."""

    def __init__(self) -> None:
        self.multiply: Callable[[Bytes, Bytes, Bytes], None] = self._multiply_undecided
        self._spent_ns = 0

    def warm_up(self) -> None:
        if kernel := self._decide():
            kernel.compile_all()

    def _multiply_undecided(self, matrix: Bytes, rows: Bytes, out: Bytes) -> None:
        self._spent_ns += plain.cost_ns(matrix, rows.shape[1])
        if self._spent_ns < _PLAIN_BUDGET_NS and not _forced_path():
            plain.multiply(matrix, rows, out)
        else:
            self._decide()
            self.multiply(matrix, rows, out)

    def _decide(self) -> "NativeKernel | None":
        name = chosen_path()
        kernel = None if name == PLAIN else _native_kernel(name)
        self.multiply = kernel.multiply if kernel else plain.multiply
        return kernel
