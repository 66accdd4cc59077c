"""Products on one vector path: compiles each loop at its first use, and keeps prepared matrices."""

import os
import threading

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import compiler, loops
from meshmend.codes.kernel.paths import VectorPath
from meshmend.codes.kernel.program import Program

CACHE_BYTES = 32 * 1024 * 1024
_OBJECT_BYTES = 1500  # What Python itself spends on a cached program.
_REMEMBERED_ARRAYS = 4096

_Key = tuple[tuple[int, ...], bytes]

# Guards compiling and changes to a cache. A fork waits for it, so no child finds either half done.
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class NativeKernel:
    """The caller has checked that the CPU has the path's features."""

    def __init__(self, path: VectorPath) -> None:
        self._path = path
        self._tables = np.ascontiguousarray(path.tables())
        self._band_functions: dict[int, int] = {}
        self._by_content: dict[_Key, tuple[_Key, Program]] = {}
        self._by_identity: dict[int, tuple[_Key, Program]] = {}
        self._cached_bytes = 0
        with _lock:
            driver = compiler.compile_function(loops.driver_source())
            self._driver = compiler.compile_builtin(loops.builtin_source(driver))

    def compile_all(self) -> None:
        with _lock:
            for height in range(1, len(self._path.vectors) + 1):
                self._band_function(height)

    def multiply(self, matrix: Bytes, rows: Bytes, out: Bytes) -> None:
        """Fill `out`. The shapes agree and are not empty, and `out` is apart from `rows`."""
        key = (matrix.shape, matrix.tobytes())
        # Comparing a matrix with the last one at its address is far quicker than hashing it.
        cached = self._by_identity.get(id(matrix))
        if cached is None or cached[0] != key:
            cached = self._prepare(key, id(matrix))
        program = cached[1]
        width = rows.shape[1]
        if width >= program.min_width and rows.strides[1] == 1 == out.strides[1]:
            self._driver(program.records, rows, out)
            return
        padded = np.zeros((len(rows), max(width, program.min_width)), np.uint8)
        padded[:, :width] = rows
        product = np.empty((len(out), padded.shape[1]), np.uint8)
        self._driver(program.records, padded, product)
        out[...] = product[:, :width]

    def _prepare(self, key: _Key, identity: int) -> tuple[_Key, Program]:
        with _lock:
            cached = self._by_content.get(key) or self._add(key)
            if len(self._by_identity) >= _REMEMBERED_ARRAYS:
                self._by_identity.clear()
            self._by_identity[identity] = cached
        return cached

    def _add(self, key: _Key) -> tuple[_Key, Program]:
        shape, cells = key
        matrix = np.frombuffer(cells, np.uint8).reshape(shape)
        program = Program(matrix, self._path, self._tables, self._band_function)
        size = program.size + len(cells) + _OBJECT_BYTES
        if self._cached_bytes + size > CACHE_BYTES:
            self._by_content.clear()
            self._by_identity.clear()
            self._cached_bytes = 0
        self._cached_bytes += size
        cached = self._by_content[key] = (key, program)
        return cached

    def _band_function(self, height: int) -> int:
        if height not in self._band_functions:
            source = loops.band_source(self._path, height)
            self._band_functions[height] = compiler.compile_function(source)
        return self._band_functions[height]
