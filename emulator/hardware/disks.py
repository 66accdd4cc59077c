"""A node's disk: its own coordinate of each stripe that is placed on it, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from meshmend.codes import matmul
from meshmend.codes.gf256 import Bytes
from meshmend.emulator.hardware.corruption import Lie, spoil
from meshmend.errors import InternalError
from meshmend.nodes.config import Config
from meshmend.nodes.interface import Store

_PATTERN_COLUMNS = 64


class Contents(NamedTuple):
    held: tuple[int, ...]
    data: Bytes | None  # l rows, the lost ones zero; None if all are lost or only lengths exist


NOTHING = Contents((), None)


class Lose(Struct, frozen=True, tag=True):
    stripes: tuple[int, ...]
    rows: tuple[int, ...]


class Falsify(Struct, frozen=True, tag=True):
    stripes: tuple[int, ...]
    lie: Lie


DiskChange = Lose | Falsify


class NodeDisk(ABC):
    """Contents are replaced whole, never changed in place. `count_read` gets (operation, bytes)."""

    def __init__(self, vertex: str, config: Config, count_read: Callable[[int, int], None]) -> None:
        self.vertex = vertex
        self.config = config
        self._count_read = count_read

    @abstractmethod
    def load(self, stripe: int) -> Contents:
        """NOTHING for a stripe that is placed elsewhere."""

    @abstractmethod
    def save(self, stripe: int, contents: Contents) -> None: ...

    def rows_held(self, stripe: int) -> tuple[int, ...]:
        return self.load(stripe).held

    def read(
        self, operation: int, stripe: int, rows: Sequence[int], start: int, stop: int
    ) -> Bytes | None:
        held, data = self.load(stripe)
        if len(held) < self.config.code.l and not set(held).issuperset(rows):
            raise InternalError(f"{self.vertex!r} read rows of stripe {stripe} that it has lost")
        if data is None:
            self._count_read(operation, len(rows) * (stop - start))
            return None
        block = data[:, start:stop] if len(rows) == len(data) else data[list(rows), start:stop]
        self._count_read(operation, block.size)
        return block

    def commit(self, store: Store) -> Store:
        """Keep a repair's rows. Returns the store with its data as read back from the disk."""
        if store.rows is None:
            return store
        self._restore(store.stripe, store.rows, store.data)
        data = self.load(store.stripe).data
        if data is not None and len(store.rows) < len(data):
            data = data[list(store.rows)]
        return structs.replace(store, data=data)

    def _restore(self, stripe: int, rows: tuple[int, ...], restored: Bytes | None) -> None:
        held, data = self.load(stripe)
        if restored is None or len(rows) == self.config.code.l:
            data = restored
        else:
            shape = self.config.code.l, self.config.columns
            data = np.zeros(shape, np.uint8) if data is None else data.copy()
            data[list(rows)] = restored
        self.save(stripe, Contents(tuple(sorted({*held, *rows})), data))

    def apply(self, change: DiskChange) -> None:
        for stripe in change.stripes:
            held, data = self.load(stripe)
            if isinstance(change, Lose):
                held = tuple(sorted(set(held).difference(change.rows)))
            if data is None or not held:
                data = None
            elif isinstance(change, Lose):
                data = data.copy()
                data[list(change.rows)] = 0
            else:
                data = self._falsified(stripe, data, change.lie)
            self.save(stripe, Contents(held, data))

    def _falsified(self, stripe: int, data: Bytes, lie: Lie) -> Bytes:
        random = np.random.default_rng([lie.seed, stripe])
        if lie.wrong_bytes is not None:
            return spoil(data, lie.wrong_bytes, random)
        # Its share of a wrong message, the same message at every such liar.
        code, holders = self.config.code, self.config.placement.holders(stripe)
        message = random.integers(0, 256, (code.M, _PATTERN_COLUMNS), np.uint8)
        error = matmul(code.generators[holders.index(self.vertex)], message)
        return data ^ np.tile(error, -(-data.shape[1] // _PATTERN_COLUMNS))[:, : data.shape[1]]


def first_contents(config: Config, coded: Bytes | None, vertex: str, stripe: int) -> Contents:
    holders = config.placement.holders(stripe)
    if vertex not in holders:
        return NOTHING
    data = None if coded is None else coded[stripe, holders.index(vertex)]
    return Contents(tuple(range(config.code.l)), data)


class MemoryDisk(NodeDisk):
    """`first` gives what a stripe held at the start; it is asked only when that is needed."""

    def __init__(
        self,
        vertex: str,
        config: Config,
        count_read: Callable[[int, int], None],
        first: Callable[[int], Contents],
    ) -> None:
        super().__init__(vertex, config, count_read)
        self._first = first
        self._contents: dict[int, Contents] = {}

    def load(self, stripe: int) -> Contents:
        if stripe not in self._contents:
            self._contents[stripe] = self._first(stripe)
        return self._contents[stripe]

    def save(self, stripe: int, contents: Contents) -> None:
        self._contents[stripe] = contents
