"""A live node's disk: a folder with a file for each of its stripes."""

import shutil
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from meshmend.emulator.files.output import whole_file
from meshmend.emulator.hardware.disks import NOTHING, Contents, NodeDisk
from meshmend.nodes.config import Config
from meshmend.nodes.interface import Store

_FORMAT = b"meshmend rows 1\n"
# Then the numbers of the rows that are held, and the data.
_HEADER = struct.Struct(f">{len(_FORMAT)}sI?QQ")  # format, rows held, has data, its shape
_ROW_NUMBER = np.dtype(">u4")


def write_contents(path: Path, contents: Contents) -> None:
    """A kill at any moment leaves the old file or the new."""
    held, data = contents
    shape = (0, 0) if data is None else data.shape
    with whole_file(path) as file:
        file.write(_HEADER.pack(_FORMAT, len(held), data is not None, *shape))
        file.write(np.array(held, _ROW_NUMBER).tobytes())
        if data is not None:
            file.write(np.ascontiguousarray(data).reshape(-1).data)


def read_contents(path: Path) -> Contents:
    with path.open("rb") as file:
        try:
            format_, count, has_data, rows, columns = _HEADER.unpack(file.read(_HEADER.size))
            held = np.fromfile(file, _ROW_NUMBER, count).reshape(count)
            data = np.fromfile(file, np.uint8).reshape(rows, columns)
        except (struct.error, ValueError):
            format_ = None
    if format_ != _FORMAT:
        raise OSError(f"{path} was changed from outside the run; run again")
    return Contents(tuple(held.tolist()), data if has_data else None)


def folder_of(run_folder: Path, config: Config, vertex: str) -> Path:
    """By number, since a vertex's name may be any text."""
    return run_folder / str(config.network.order[vertex])


class FileDisk(NodeDisk):
    """Reads a file once, and writes every change through."""

    def __init__(
        self, vertex: str, config: Config, count_read: Callable[[int, int], None], run_folder: Path
    ) -> None:
        super().__init__(vertex, config, count_read)
        self.stripes = frozenset(config.placement.stripes_on(vertex))
        self.folder = folder_of(run_folder, config, vertex)
        self._loaded: dict[int, Contents] = {}

    def load(self, stripe: int) -> Contents:
        if stripe not in self.stripes:
            return NOTHING
        if stripe not in self._loaded:
            self._loaded[stripe] = read_contents(self._path(stripe))
        return self._loaded[stripe]

    def save(self, stripe: int, contents: Contents) -> None:
        write_contents(self._path(stripe), contents)
        self._loaded[stripe] = contents

    def hand_over(self, store: Store) -> str:
        """The name of a file with what a commit stored, which no later loss can change."""
        path = self.folder / f"{store.stripe}.of-{store.operation}"
        path.unlink(missing_ok=True)  # a kill may have come before the last one was reported
        if store.rows is None:
            write_contents(path, Contents((), store.data))
            return path.name
        try:
            path.hardlink_to(self._path(store.stripe))
        except OSError:  # not every file system has hard links
            shutil.copyfile(self._path(store.stripe), path)
        return path.name

    def _path(self, stripe: int) -> Path:
        return self.folder / f"{stripe}.rows"
