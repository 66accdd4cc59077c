"""How a row of bytes is spread over Reed-Solomon blocks, and how much parity they need."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from meshmend.errors import ParameterError

MAX_BLOCK_LENGTH = 255
MAX_PARITY = MAX_BLOCK_LENGTH - 1


@dataclass(frozen=True, slots=True)
class Layout:
    """A row of `length` bytes, padded with zeros, as `blocks` codewords of `data` + `parity`.

    The codewords are interleaved: seen as a (block_length, blocks) array, each column of a coded
    row is one. So its first `length` bytes are the row itself, and a burst is shared among blocks.
    """

    length: int
    blocks: int
    data: int
    parity: int

    def __post_init__(self) -> None:
        if min(self.length, self.blocks, self.data, self.parity) < 0:
            raise ParameterError(f"a link code has no negative sizes, got {self}")
        if self.block_length > MAX_BLOCK_LENGTH or self.length > self.blocks * self.data:
            raise ParameterError(
                f"the row must fit in blocks of at most {MAX_BLOCK_LENGTH} symbols, got {self}; "
                "use Layout.of(length, parity)"
            )

    @classmethod
    def of(cls, length: int, parity: int) -> "Layout":
        """The fewest blocks, all of one size, that hold `length` bytes."""
        if not 0 <= parity <= MAX_PARITY:
            raise ParameterError(f"a block has 0 to {MAX_PARITY} parity symbols, got {parity}")
        blocks = -(-length // (MAX_BLOCK_LENGTH - parity))
        return cls(length, blocks, -(-length // blocks) if blocks else 0, parity)

    @property
    def block_length(self) -> int:
        return self.data + self.parity

    @property
    def coded_length(self) -> int:
        return self.blocks * self.block_length


BLOCK_FAILURE = 1e-9
"""The chance that `random_layout` allows a block of having more errors than it corrects."""


@functools.lru_cache(maxsize=4096)
def bounded_layout(length: int, rho: Fraction) -> Layout:
    """The shortest blocks that correct floor(rho * block_length) errors each.

    There are as few as the rate of a full block allows: many tiny ones would escape the noise by
    rounding alone. The result may have more blocks than `Layout.of` gives for its parity.
    """
    _require_rate(rho)
    full = Layout.of(length, 2 * math.floor(rho * MAX_BLOCK_LENGTH))
    if full.parity == MAX_PARITY:  # Trimming would leave lone bytes, which rounding never hits.
        return full
    errors = max(0, (rho * full.data - 1) // (1 - 2 * rho) + 1)
    return replace(full, parity=2 * int(errors))


@functools.lru_cache(maxsize=4096)
def random_layout(length: int, rho: float, burst: int = 1) -> Layout:
    """The least parity at which a block fails with a chance below BLOCK_FAILURE, or else the most.

    Runs of `burst` wrong bytes start at each byte of the coded row with the chance rho / burst.
    The result may have more blocks than `Layout.of` gives for its parity.
    """
    _require_rate(rho)
    if burst < 1:
        raise ParameterError(f"a burst is at least 1 byte long, got {burst}")
    parities = range(0, MAX_PARITY + 1, 2)  # An odd symbol corrects nothing.
    layout = _first_safe((Layout.of(length, parity) for parity in parities), rho, burst)
    # If it took one more block to be safe, the shorter blocks may do with less parity.
    weaker = (replace(layout, parity=parity) for parity in parities if parity <= layout.parity)
    return _first_safe(weaker, rho, burst)


def intact_chance(layout: Layout, rho: float, burst: int) -> float:
    """An upper bound on the chance that a row's data is right after correction."""
    if burst > layout.blocks:  # The tail of long runs is known only from above.
        return 1.0
    # A block past correction keeps its data if the errors all missed it.
    return float((1 - rho * _failure_chance(layout, rho, burst)) ** layout.blocks)


def _require_rate(rho: Fraction | float) -> None:
    if not 0 <= rho < 0.5:
        raise ParameterError(
            f"rho must be at least 0 and below 1/2, got {rho}: "
            "no code corrects errors in half of its symbols"
        )


def _first_safe(layouts: Iterable[Layout], rho: float, burst: int) -> Layout:
    """The first that fails rarely enough, or else the last."""
    for layout in layouts:
        if not layout.blocks or _failure_chance(layout, rho, burst) < BLOCK_FAILURE:
            break
    return layout


def _failure_chance(layout: Layout, rho: float, burst: int) -> float:
    """An upper bound on the chance that one block has more errors than it corrects."""
    strength = layout.parity // 2
    if burst <= layout.blocks:  # No run reaches a block twice, so its symbols fail independently.
        return _binomial_tail(layout.block_length, rho, strength)
    hits_per_run = -(-burst // layout.blocks)
    starts = layout.coded_length + burst - 1
    return _binomial_tail(starts, rho / burst, strength // hits_per_run)


def _binomial_tail(trials: int, chance: float, most: int) -> float:
    """The chance of more than `most` successes, to about 1e-13."""
    term = total = math.exp(trials * math.log1p(-chance))
    for successes in range(most):
        term *= (trials - successes) / (successes + 1) * chance / (1 - chance)
        total += term
    return 1 - total
