"""A stripe's shape: how its nodes lie in its components, whichever components those are."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshmend.emulator.durability.components import Components
from meshmend.nodes.inventory import Numbers

NODE = -1  # in place of a kind

_ODD = np.uint64(0x9E3779B97F4A7C15)


class Shape(NamedTuple):
    """A node, a component with what is inside it, or a whole stripe."""

    kind: int  # a position in `Components.kinds`; past the last for a stripe
    state: int  # of all its nodes
    fatal_alone: bool = False
    inside: tuple["Shape", ...] = ()

    def components(self) -> list["Shape"]:
        """Those inside it, each before its own."""
        parts = (part for part in self.inside if part.kind != NODE)
        return [each for part in parts for each in (part, *part.components())]


class Alike(NamedTuple):
    shape: Shape
    groups: Numbers  # that have it
    stands_for: Numbers  # those, and any whose own shape is not enumerated


def shape_of(components: Components, units: Sequence[int], group: int) -> tuple[Shape, list[int]]:
    """And the numbers of the group's components, in the order of `Shape.components`."""
    above, fatal = components.above[:, group].tolist(), components.fatal_alone[:, group].tolist()

    def build(kind: int, nodes: Sequence[int], alone: bool) -> tuple[Shape, list[int]]:
        state, below = sum(units[node] for node in nodes), kind - 1
        if below == NODE:
            inside = sorted(Shape(NODE, units[node]) for node in nodes)
            return Shape(kind, state, alone, tuple(inside)), []
        by_number = defaultdict(list)
        for node in nodes:
            by_number[above[below][node]].append(node)
        parts = sorted((*build(below, x, fatal[below][x[0]]), at) for at, x in by_number.items())
        numbers = [each for _, within, number in parts for each in (number, *within)]
        return Shape(kind, state, alone, tuple(part[0] for part in parts)), numbers

    return build(len(above), range(len(units)), False)


def sort_by_shape(components: Components, units: Sequence[int], most: int) -> list[Alike]:
    """Past `most` shapes, a few stand for others that differ only in which node is where."""
    fine = _signatures(components, np.unique(np.array(units, object), return_inverse=True)[1])
    batches = _equal(fine)
    if len(batches) > most:
        batches = [
            batch
            for same_sizes in _equal(_signatures(components, np.zeros(len(units), np.int64)))
            for batch in np.array_split(same_sizes, -(-most * len(same_sizes) // len(fine)))
            if len(batch)
        ]
    return [
        Alike(shape_of(components, units, batch[0])[0], batch[fine[batch] == fine[batch[0]]], batch)
        for batch in batches
    ]


def _signatures(components: Components, classes: Numbers) -> Numbers:
    """A hash of each group's shape. Building every shape would take longer than all else."""
    hashes = np.broadcast_to(classes.astype(np.uint64), components.disks.shape)
    rows = np.arange(components.groups)[:, None] * len(components.kind_of)
    for table, fatal in zip(components.above, components.fatal_alone, strict=True):
        together = np.unique(rows + table, return_inverse=True)[1].reshape(table.shape)
        sums = np.zeros(table.size, np.uint64)
        np.add.at(sums, together, _scrambled(hashes))
        hashes = sums[together] + fatal
    return np.asarray(_scrambled(hashes).sum(axis=1).view(np.int64))


def _scrambled(values: np.ndarray) -> np.ndarray:
    for _ in range(2):
        values = (values + _ODD) * _ODD
        values ^= values >> np.uint64(31)
    return values


def _equal(values: Numbers) -> list[Numbers]:
    """The positions of each value."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
