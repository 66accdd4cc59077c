"""The bodies of control frames: orders on their way down a tree, and trouble on its way up.

A subtree's orders are one run of bytes: its top step's own order, then each child's subtree.
So each hop reads its own order alone, and passes the rest on without parsing it.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import msgspec
import numpy as np
from msgspec import Struct

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.link.frames import Frame
from meshmend.nodes.network import Edge

ColumnRange = tuple[int, int]  # columns from the first up to, but without, the second

_LENGTH_BYTES = 4


class Matrix(Struct, array_like=True):
    """Most plans' matrices are sparse, so zeros cost a bit each."""

    rows: int
    columns: int
    nonzero: bytes
    values: bytes

    @classmethod
    def of(cls, matrix: Bytes | None) -> "Matrix | None":
        if matrix is None:
            return None
        mask = matrix != 0
        return cls(
            len(matrix), matrix.shape[1], np.packbits(mask).tobytes(), matrix[mask].tobytes()
        )

    def array(self) -> Bytes:
        matrix = np.unpackbits(
            np.frombuffer(self.nonzero, np.uint8), count=self.rows * self.columns
        )
        matrix[matrix != 0] = np.frombuffer(self.values, np.uint8)
        return matrix.reshape(self.rows, self.columns)


class StepOrder(Struct, array_like=True, tag=0):
    """One step of a plan, for these columns."""

    ranges: list[ColumnRange]
    slice_columns: int
    rows: int
    child_rows: list[int]
    local: Matrix | None
    combine: Matrix | None
    audited: bool  # keep what came in and went out, for the question that follows
    nodes: tuple[int, ...] | None = None  # to read; None for the vertex's one first coordinate
    staged: bool = False  # they are in memory, rebuilt for another vertex
    work: tuple[int, int] | None = None  # rows read and multiplied, if there are no matrices
    write: tuple[int, int] | None = None  # at the root: the disk, and the rows that go on it


class Question(Struct, array_like=True, tag=1):
    """Fingerprint these ranges of the stored rows; with no ranges, the audited slice instead."""

    root: str
    seed: bytes
    ranges: list[ColumnRange]
    epoch_step: int = 1  # the audited slice came so many epochs before


class Child(Struct, array_like=True):
    vertex: str
    step: int
    size: int  # of its subtree's orders


class _OrderWithChildren(Struct, array_like=True):
    order: StepOrder | Question
    children: list[Child]


class Trouble(Struct, array_like=True, frozen=True):
    """Why a step cannot go on."""

    links: tuple[Edge, ...]  # down, as seen from each one's first end
    missing: str | None  # a helper without its data
    noise: Edge | None  # a link on which a message used up its repeats
    nodes: tuple[int, ...] | None = None  # which that helper lacks; as in `StepOrder`


def shortened(message: Struct) -> list[object]:
    """The message's array without its last fields where they hold their defaults.

    Control bytes are counted on links, so a field costs nothing until it is used.
    """
    values = list(msgspec.structs.astuple(message))
    for default in reversed(message.__struct_defaults__):
        if values[-1] != default:
            break
        values.pop()
    tag = message.__struct_config__.tag
    return values if tag is None else [tag, *values]


_decode_order = msgspec.msgpack.Decoder(_OrderWithChildren).decode


def pack_orders(
    vertices: Sequence[str],
    children: Sequence[Sequence[int]],
    orders: Sequence[StepOrder | Question],
    first_step: int,
) -> Bytes:
    """The orders of a whole tree, whose parents come before their children."""
    records = [b""] * len(vertices)
    sizes = [0] * len(vertices)
    for step in reversed(range(len(vertices))):
        below = [
            Child(vertices[child], first_step + child, sizes[child]) for child in children[step]
        ]
        order = msgspec.msgpack.encode((shortened(orders[step]), below))
        records[step] = len(order).to_bytes(_LENGTH_BYTES) + order
        sizes[step] = len(records[step]) + sum(child.size for child in below)
    depth_first, stack = [], [0]
    while stack:
        step = stack.pop()
        depth_first.append(records[step])
        stack += reversed(children[step])
    return np.frombuffer(b"".join(depth_first), np.uint8)


def unpack_order(orders: Bytes) -> tuple[StepOrder | Question, list[Child], list[Bytes]]:
    """The top step's order, its children, and the orders of each child's subtree."""
    end = _LENGTH_BYTES + int.from_bytes(orders[:_LENGTH_BYTES].tobytes())
    top = _decode_order(orders[_LENGTH_BYTES:end].tobytes())
    subtrees = []
    for child in top.children:
        subtrees.append(orders[end : end + child.size])
        end += child.size
    return top.order, top.children, subtrees


def read_trouble(frame: Frame) -> Trouble:
    assert frame.body is not None
    return msgspec.msgpack.decode(frame.body.tobytes(), type=Trouble)


def slices_of(ranges: Sequence[ColumnRange], columns: int) -> Iterator[ColumnRange]:
    """Empty data still makes one slice, so that its repair runs like any other."""
    by_range = []
    for start, stop in ranges:
        by_range.append(pairwise(chain(range(start, max(stop, start + 1), columns), [stop])))
    return chain.from_iterable(by_range)


def count_slices(ranges: Sequence[ColumnRange], columns: int) -> int:
    return sum(max(1, -((start - stop) // columns)) for start, stop in ranges)
