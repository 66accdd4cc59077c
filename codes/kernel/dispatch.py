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
_VECTOR_WIDTH = 128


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
def _native_kernel(name: str) -> "NativeKernel | None":
    if name == PLAIN:
        return None
    from meshmend.codes.kernel.native import NativeKernel

    return NativeKernel(VECTOR_PATHS[name])


class Dispatcher:
    """Multiplies plainly until that has cost about as much as compiling, so small jobs never do.

    A forced path does every product.
    """

    def __init__(self) -> None:
        self._forced = bool(_forced_path())
        self._chosen: Callable[[Bytes, Bytes, Bytes], None] | None = None
        self._spent_ns = 0

    def multiply(self, matrix: Bytes, rows: Bytes, out: Bytes) -> None:
        if self._chosen is not None and rows.shape[1] >= _VECTOR_WIDTH:  # the usual case, first
            self._chosen(matrix, rows, out)
        elif self._forced or self._worth_compiling(matrix, rows.shape[1]):
            if self._chosen is None:
                kernel = _native_kernel(chosen_path())
                self._chosen = kernel.multiply if kernel else plain.multiply
            self._chosen(matrix, rows, out)
        else:
            plain.multiply(matrix, rows, out)

    def warm_up(self) -> None:
        self._spent_ns = _PLAIN_BUDGET_NS
        if kernel := _native_kernel(chosen_path()):
            kernel.compile_all()

    def _worth_compiling(self, matrix: Bytes, width: int) -> bool:
        # Planning multiplies many small matrices once each, and preparing one costs far more.
        if width < _VECTOR_WIDTH and matrix.size * width <= plain.TINY:
            return False
        if self._spent_ns < _PLAIN_BUDGET_NS:
            self._spent_ns += plain.cost_ns(matrix, width)
        return self._spent_ns >= _PLAIN_BUDGET_NS
