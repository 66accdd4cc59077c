"""Moulin codes (Duursma, Li and Wang). s = 2 is MBR, and s = k+1 is MSR.

Slots 0..k-1 span W and slots k..d-1 span V. A cell (word, Q) is a basis tensor of
T^p V (x) Lambda^q W, of degree p+q. A codeword is a table phi[slot; cell] over the l cells of
degree s-1, in which the split of each cell of degree s sums to zero. Node i stores the sum over
slots j of psi_i[j] phi[j; cell].
"""

import itertools
from collections.abc import Iterable, Iterator

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import Shape, Sizes, require, require_degree, require_points
from meshmend.codes.families.evaluation import ExteriorCode, Pattern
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

Cell = tuple[tuple[int, ...], Subset]
SignedTerm = tuple[int, int, Cell]  # sign, slot, cell


def sizes(n: int, k: int, d: int, s: int, field: Field) -> Sizes:
    require_degree(n, k, d)
    require(2 <= s <= k + 1, f"2 <= s <= k+1 = {k + 1}")
    require_points(n, "n", field)
    return sizes_at_mode(k, d, s - 1)


def choices(n: int, k: int) -> Iterable[tuple[int, ...]]:
    return [(d, mode + 1) for d, mode in degrees_and_modes(n, k)]


def rows_read(shape: Shape) -> int:
    """A helper reads all but the words of doubled letters, whose terms cancel in pairs."""
    pairs, odd = divmod(shape.parameters["s"] - 1, 2)
    return shape.l - (0 if odd else int((shape.d - shape.k) ** pairs))


def split(cell: Cell) -> Iterator[SignedTerm]:
    """The ways to move one factor of the cell into the slot."""
    word, subset = cell
    for place, j in enumerate(subset):
        yield sign(place), j, (word, without(subset, j))
    if word:
        yield -1, word[-1], (word[:-1], subset)


class Code(ExteriorCode):
    def __init__(self, shape: Shape, field: Field) -> None:
        super().__init__(shape, field)
        self.s = shape.parameters["s"]
        self.stored = numbered(self._cells(self.s - 1))
        lower = numbered(self._cells(self.s - 2))
        coboundary = [
            (row, self.stored[raised], slot, factor)
            for cell, row in lower.items()
            for factor, slot, raised in self._coboundary(cell)
        ]
        self.contract = Pattern(len(lower), shape.l, coboundary, field)
        splits = [
            (row, lower[lowered], slot, sign(len(cell[0])) * factor)
            for cell, row in self.stored.items()
            for factor, slot, lowered in split(cell)
        ]
        self.expand = Pattern(shape.l, len(lower), splits, field)
        sent = [(word, subset) for word, subset in lower if 0 not in subset]
        self.sent = [lower[cell] for cell in sent]
        self.sent_with_zero = [self.stored[word, joined(subset, 0)] for word, subset in sent]
        self.sent_signs = [sign(len(word)) for word, _ in sent]

    def generators(self) -> Matrix:
        shape = self.shape
        phi = self.field.zeros(shape.d, shape.l, shape.M)
        symbols = itertools.count()
        for (word, subset), row in self.stored.items():
            for slot in range(shape.k if word else subset[-1] + 1):
                phi[slot, row, next(symbols)] = 1
        # In this order, each check has one unknown term: its last.
        for check in self._cells(self.s):
            *known, (last_sign, last_slot, last_cell) = split(check)
            phi[last_slot, self.stored[last_cell]] = self.signed_sum(
                [-last_sign * factor for factor, _, _ in known],
                [phi[slot, self.stored[cell]] for _, slot, cell in known],
            )
        return self.evaluate(phi)

    def _cells(self, degree: int) -> Iterator[Cell]:
        k, d = self.shape.k, self.shape.d
        for length in range(degree + 1):
            for word in itertools.product(range(k, d), repeat=length):
                for subset in itertools.combinations(range(k), degree - length):
                    yield word, subset

    def _coboundary(self, cell: Cell) -> Iterator[SignedTerm]:
        """The ways to put one more factor into the cell. Equal cells among them add up."""
        word, subset = cell
        for place in range(len(word) + 1):
            for j in range(self.shape.k, self.shape.d):
                yield sign(place), j, ((*word[:place], j, *word[place:]), subset)
        for j in sorted(set(range(self.shape.k)).difference(subset)):
            yield sign(len(word) + below(j, subset)), j, (word, joined(subset, j))
