"""A vertex's disks: the coordinates of each stripe that are placed on it, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from meshmend.codes import matmul
from meshmend.codes.gf256 import Bytes
from meshmend.emulator.hardware.corruption import Lie, spoil
from meshmend.emulator.recording.records import DiskRead, DiskUse, DiskWritten
from meshmend.errors import InternalError
from meshmend.nodes.config import Config, NodeId
from meshmend.nodes.interface import Store

_PATTERN_COLUMNS = 64


class Contents(NamedTuple):
    held: Sequence[int]
    data: Bytes | None  # l rows, the lost ones zero; None if all are lost or only lengths exist
    disk: int = 0


NOTHING = Contents((), None)


class Lose(Struct, frozen=True, tag=True):
    nodes: Sequence[NodeId]
    rows: tuple[int, ...]


class Falsify(Struct, frozen=True, tag=True):
    nodes: Sequence[NodeId]
    lie: Lie


class Switch(Struct, frozen=True, tag=True):
    """One disk crashes, or restarts with all that it held. `nodes` are those on it."""

    nodes: Sequence[NodeId]
    disk: int
    on: bool


DiskChange = Lose | Falsify | Switch


def hides_data(change: DiskChange) -> bool:
    return isinstance(change, Lose) or (isinstance(change, Switch) and not change.on)


class VertexDisks(ABC):
    """Contents are replaced whole, never changed in place. `count` is told of every byte."""

    def __init__(self, vertex: str, config: Config, count: Callable[[DiskUse], None]) -> None:
        self.vertex = vertex
        self.config = config
        self.off: set[int] = set()
        self._count = count

    @abstractmethod
    def coordinates(self, stripe: int) -> tuple[int, ...]: ...

    @abstractmethod
    def load(self, node: NodeId) -> Contents:
        """NOTHING for a node that is placed elsewhere."""

    @abstractmethod
    def save(self, node: NodeId, contents: Contents) -> None: ...

    def rows_held(self, stripe: int, coordinate: int) -> Sequence[int]:
        held, _data, disk = self.load((stripe, coordinate))
        return () if disk in self.off else held

    def disk_of(self, stripe: int, coordinate: int) -> int:
        return self.load((stripe, coordinate)).disk

    def read(
        self, operation: int, node: NodeId, rows: Sequence[int], start: int, stop: int
    ) -> Bytes | None:
        held, data, disk = self.load(node)
        if disk in self.off or (len(held) < self.config.code.l and not {*held}.issuperset(rows)):
            raise InternalError(f"{self.vertex!r} read rows of stripe {node[0]} that it has lost")
        block = None
        if data is not None:
            block = data[:, start:stop] if len(rows) == len(data) else data[list(rows), start:stop]
        size = len(rows) * (stop - start) if block is None else block.size
        self._count(DiskRead(operation, self.vertex, size, disk))
        return block

    def commit(self, store: Store) -> Store:
        """Keep a repair's rows. Returns the store with its data as read back from the disk."""
        if store.piece is not None:
            return store
        if store.rows is None or store.coordinate is None:
            size = (
                self.config.code.M * self.config.columns if store.data is None else store.data.size
            )
            self._count(DiskWritten(store.operation, self.vertex, size, store.disk))
            return store
        node, rows, restored = (store.stripe, store.coordinate), list(store.rows), store.data
        held, data, _disk = self.load(node)
        l, columns = self.config.code.l, self.config.columns
        if restored is None or len(rows) == l:
            data = restored
        else:
            data = np.zeros((l, columns), np.uint8) if data is None else data.copy()
            data[rows] = restored
        self.save(node, Contents(tuple(sorted({*held, *rows})), data, store.disk))
        size = len(rows) * columns if restored is None else restored.size
        self._count(DiskWritten(store.operation, self.vertex, size, store.disk))
        data = self.load(node).data
        return structs.replace(store, data=data if data is None or len(rows) == l else data[rows])

    def apply(self, change: DiskChange) -> None:
        if isinstance(change, Switch):
            (self.off.discard if change.on else self.off.add)(change.disk)
            return
        for node in change.nodes:
            held, data, disk = self.load(node)
            if isinstance(change, Lose):
                held = tuple(sorted(set(held).difference(change.rows)))
            if data is None or not held:
                data = None
            elif isinstance(change, Lose):
                data = data.copy()
                data[list(change.rows)] = 0
            else:
                data = self._falsified(node, data, change.lie)
            self.save(node, Contents(held, data, disk))

    def _falsified(self, node: NodeId, data: Bytes, lie: Lie) -> Bytes:
        (stripe, coordinate), code = node, self.config.code
        random = np.random.default_rng([lie.seed, stripe])
        if lie.wrong_bytes is not None:
            return spoil(data, lie.wrong_bytes, random)
        # Its share of a wrong message, the same message at every such liar.
        message = random.integers(0, 256, (code.M, _PATTERN_COLUMNS), np.uint8)
        error = matmul(code.generators[coordinate], message)
        return data ^ np.tile(error, -(-data.shape[1] // _PATTERN_COLUMNS))[:, : data.shape[1]]


def first_contents(config: Config, coded: Bytes | None, vertex: str, node: NodeId) -> Contents:
    placement = config.placement
    if placement.names[placement.table[node]] != vertex:
        return NOTHING
    data = None if coded is None else coded[node]
    return Contents(range(config.code.l), data, int(placement.disks[node]))


class MemoryDisks(VertexDisks):
    """`first` gives what a node held at the start; it is asked only when that is needed."""

    def __init__(
        self,
        vertex: str,
        config: Config,
        count: Callable[[DiskUse], None],
        first: Callable[[NodeId], Contents],
    ) -> None:
        super().__init__(vertex, config, count)
        self._first = first
        self._contents: dict[NodeId, Contents] = {}

    def coordinates(self, stripe: int) -> tuple[int, ...]:
        nodes = range(self.config.code.n)
        return tuple(node for node in nodes if self.load((stripe, node)) is not NOTHING)

    def load(self, node: NodeId) -> Contents:
        if node not in self._contents:
            self._contents[node] = self._first(node)
        return self._contents[node]

    def save(self, node: NodeId, contents: Contents) -> None:
        self._contents[node] = contents
