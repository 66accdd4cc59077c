"""Cascade codes (Elyasi and Mohajer). Mode mu = 1 is MBR, and mu = k is MSR.

Node i stores psi_i P. The d x l matrix P is a tree of segments, each a signed determinant code
with a column for each subset of its mode. k nodes cannot see the bottom rows k..d-1, so each entry
there is zero, a parity, or injected into a parity of a child, which a reader decodes first.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import comb

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Shape, Sizes, require, require_degree, require_points
from meshmend.codes.families.evaluation import ExteriorCode, Pattern, Term
from meshmend.codes.families.subsets import (
    Subset,
    below,
    degrees_and_modes,
    joined,
    numbered,
    sign,
    sizes_at_mode,
    without,
)


def sizes(n: int, k: int, d: int, mu: int, field: Field) -> Sizes:
    require_degree(n, k, d)
    require(1 <= mu <= k, f"1 <= mu <= k = {k}")
    require_points(n, "n", field)
    return sizes_at_mode(k, d, mu)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return degrees_and_modes(n, k)


def rows_read(shape: Shape) -> int:
    """A helper reads all but the segments of mode 0, which hold one row each."""
    segments = {shape.parameters["mu"]: 1}  # by mode
    for mode in reversed(range(shape.parameters["mu"])):
        segments[mode] = sum(
            count * (above - mode - 1) * comb(shape.d - shape.k + 1, above - mode)
            for above, count in segments.items()
        )
    return shape.l - segments[0]


@dataclass(frozen=True, eq=False)
class Segment:
    """A child takes the entries of its parent's row `x` whose columns contain the subset `b`."""

    mode: int
    signature: tuple[int, ...]
    parent: "Segment | None" = None
    x: int = 0
    b: Subset = ()

    def sign(self, i: int, subset: Subset) -> int:
        return sign(self.signature[i] + below(i, subset) + 1)

    def children(self, k: int, d: int) -> Iterator["Segment"]:
        for size in range(1, self.mode):
            for b in itertools.combinations(range(k, d), size):
                signature = tuple(self.signature[i] + below(i, b) for i in range(d))
                for x in range(k, b[-1] + 1):
                    yield Segment(self.mode - size - 1, signature, self, x, b)

    def injected_from(self, subset: Subset) -> Subset | None:
        """The parent's subset that goes with this one, if there is any."""
        return joined(subset, *self.b) if self.b and set(self.b).isdisjoint(subset) else None


class Code(ExteriorCode):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        segments = [Segment(shape.parameters["mu"], (0,) * shape.d)]
        for segment in segments:  # grows as it is read, so the order is breadth first
            segments.extend(segment.children(shape.k, shape.d))
        self.columns = self._subsets(segments, smaller_by=0)
        self.faces = self._subsets(segments, smaller_by=1)
        own = list(self._own_terms())
        transposed = [(face, column, slot, factor) for column, face, slot, factor in own]
        self.contract = Pattern(len(self.faces), shape.l, transposed, field)
        self.expand = Pattern(shape.l, len(self.faces), [*own, *self._parent_terms()], field)
        sent = [(segment, face) for segment, face in self.faces if 0 not in face]
        self.sent = [self.faces[key] for key in sent]
        self.sent_with_zero = [self.columns[segment, joined(face, 0)] for segment, face in sent]
        self.sent_signs = [segment.sign(0, face) for segment, face in sent]

    def generators(self) -> Matrix:
        k, d = self.shape.k, self.shape.d
        p = self.field.zeros(d, self.shape.l, self.shape.M)
        symbols = itertools.count()
        for (_, subset), column in self.columns.items():
            for i in range(max(subset, default=-1) + 1):
                if min(i, subset[0]) < k:  # else the entry is all bottom, and stays zero
                    p[i, column, next(symbols)] = 1
        for (segment, subset), column in self.columns.items():
            for i in range(max(subset, default=-1) + 1, d):
                p[i, column] = self._parity(p, segment, i, subset)
        return self.evaluate(p)

    def _subsets(
        self, segments: list[Segment], smaller_by: int
    ) -> dict[tuple[Segment, Subset], int]:
        return numbered(
            (segment, subset)
            for segment in segments
            if segment.mode >= smaller_by
            for subset in itertools.combinations(range(self.shape.d), segment.mode - smaller_by)
        )

    def _parity(self, p: Matrix, segment: Segment, i: int, subset: Subset) -> Matrix:
        whole = (*subset, i)
        signs = [-segment.sign(i, whole) * segment.sign(y, whole) for y in subset]
        entries = [p[y, self.columns[segment, without(whole, y)]] for y in subset]
        if segment.parent and (source := segment.injected_from(whole)):
            signs.append(-segment.parent.sign(i, source))
            entries.append(p[segment.x, self.columns[segment.parent, source]])
        return self.signed_sum(signs, entries)

    def _own_terms(self) -> Iterator[Term]:
        for (segment, subset), column in self.columns.items():
            for i in subset:
                yield column, self.faces[segment, without(subset, i)], i, segment.sign(i, subset)

    def _parent_terms(self) -> Iterator[Term]:
        """Segments do not repair alone: a child also needs what was sent for its parent."""
        for (segment, subset), column in self.columns.items():
            if segment.parent and (source := segment.injected_from(subset)):
                yield column, self.faces[segment.parent, source], segment.x, -1
