"""What each set of survivors leaves open of the wanted rows. The floor and forests start here."""

from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from meshmend.codes.algebra.elimination import row_reduce
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode


def remainders(wanted: Bytes, known: Bytes, blocks: Sequence[Bytes]) -> Iterator[tuple[int, Bytes]]:
    """Sets of blocks, as bits, each with the wanted rows modulo `known` and those blocks.

    A set determines just the combinations of wanted rows that vanish in its remainder. A set is
    left out only if it determines them all even without its last block.
    """

    def visit(chosen: int, first: int, rest: Bytes) -> Iterator[tuple[int, Bytes]]:
        remainder = rest[len(rest) - len(wanted) :]
        yield chosen, remainder
        for place in range(first, len(blocks)) if remainder.any() else ():
            block, rest = rest[: len(blocks[place])], rest[len(blocks[place]) :]
            yield from visit(chosen | 1 << place, place + 1, _modulo(rest, block))

    return visit(0, 0, _modulo(np.concatenate([*blocks, wanted]), known))


def remainders_work(code: LinearCode, wanted_rows: int, blocks: int, *, whole: bool = True) -> int:
    """Of listing the remainders and reducing each one, in units of about a microsecond.

    Blocks are `whole` nodes, or else the code's own messages.
    """
    enough = (code.k if whole else code.d) if code.any_k_decode else blocks
    largest = min(blocks, enough)
    each = 40 + (code.l + wanted_rows) * (12 + code.l * code.M // 1000)
    return each * sum(comb(blocks, size) for size in range(largest + 1))


def _modulo(rows: Bytes, known: Bytes) -> Bytes:
    reduced, pivots = row_reduce(known)
    if not pivots:
        return rows
    return np.delete(rows ^ matmul(rows[:, pivots], reduced[: len(pivots)]), pivots, axis=1)
