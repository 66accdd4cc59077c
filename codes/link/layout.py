"""How a row of bytes is spread over Reed-Solomon blocks, and how much parity they need."""

import functools
import math
from dataclasses import dataclass, replace
from fractions import Fraction

from meshmend.errors import ParameterError

MAX_BLOCK_LENGTH = 255
MAX_PARITY = MAX_BLOCK_LENGTH - 1
# The strongest block has one byte of data, and corrects this share of its symbols.
MAX_CORRECTED_SHARE = Fraction(MAX_PARITY // 2, MAX_BLOCK_LENGTH)

_PARITIES = range(0, MAX_PARITY + 1, 2)  # An odd symbol corrects nothing.
_LENGTH_SLACK = 1.01  # Longer blocks are preferred if they cost no more than this factor.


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


@functools.lru_cache(maxsize=4096)
def bounded_layout(length: int, rho: Fraction) -> Layout:
    """Blocks of N symbols that correct ceil(rho * N) errors each, in nearly the fewest bytes.

    The result may have more blocks than `Layout.of` gives for its parity.
    """
    _require_rate(rho)
    rho = min(rho, MAX_CORRECTED_SHARE)
    # t >= rho * (data + 2t) is the same as t >= data * rho / (1 - 2 rho).
    errors_per_byte = rho / (1 - 2 * rho)
    layouts = []
    for blocks, data in _shapes(length):
        parity = 2 * math.ceil(data * errors_per_byte)
        if data + parity <= MAX_BLOCK_LENGTH:
            layouts.append(Layout(length, blocks, data, parity))
    shortest = min(layout.coded_length for layout in layouts)
    return next(layout for layout in layouts if layout.coded_length <= _LENGTH_SLACK * shortest)


@functools.lru_cache(maxsize=4096)
def random_layout(
    length: int, rho: float, burst: int, *, rows: int, most_loss: float, other_bytes: int = 0
) -> Layout:
    """The layout at which a message takes the fewest bytes on average, with its repeats.

    The message has `rows` rows of this length, and `other_bytes` that are repeated with them.
    Only layouts that lose it with a chance of at most `most_loss` count; if there is none, the
    safest is taken. The result may have more blocks than `Layout.of` gives for its parity.
    """
    _require_rate(rho)
    if burst < 1:
        raise ParameterError(f"a burst is at least 1 byte long, got {burst}")
    if not length:
        return Layout.of(0, 0)
    allowed = -math.log1p(-most_loss)

    def rank(layout: Layout) -> tuple[float, float]:
        hazard = rows * _hazard(layout, rho, burst)
        # On average a message is sent exp(hazard) times. Logarithms keep that from overflowing.
        return max(hazard, allowed), math.log(rows * layout.coded_length + other_bytes) + hazard

    best = min((Layout.of(length, parity) for parity in _PARITIES), key=rank)
    # If it took one more block to be safe, the shorter blocks may do with less parity.
    return min((replace(best, parity=p) for p in _PARITIES if p <= best.parity), key=rank)


def loss_chance(layout: Layout, rho: float, burst: int, rows: int) -> float:
    """An upper bound on the chance that some block of so many rows is past correction."""
    return -math.expm1(-rows * _hazard(layout, rho, burst))


def intact_chance(layout: Layout, rho: float, burst: int) -> float:
    """An upper bound on the chance that a row's data is right after correction."""
    if burst > layout.blocks:  # The tail of long runs is known only from above.
        return 1.0
    # A block past correction keeps its data if the errors all missed it.
    failure = _binomial_tail(layout.block_length, rho, layout.parity // 2)
    data_hit = 1 - (1 - rho) ** (layout.length // layout.blocks)
    return (1 - failure * data_hit) ** layout.blocks


def _require_rate(rho: Fraction | float) -> None:
    if not 0 <= rho < 0.5:
        raise ParameterError(
            f"rho must be at least 0 and below 1/2, got {rho}: "
            "no code corrects errors in half of its symbols"
        )


def _shapes(length: int) -> list[tuple[int, int]]:
    """The ways to cut a row into equal blocks, as their number and their data, fewest first."""
    counts = {-(-length // data) for data in range(1, MAX_BLOCK_LENGTH + 1)}
    return [(blocks, -(-length // blocks) if blocks else 0) for blocks in sorted(counts)]


def _hazard(layout: Layout, rho: float, burst: int) -> float:
    """-log of the chance that every block of a row can be corrected; an upper bound for bursts.

    Runs of `burst` wrong bytes start anywhere, so often that each byte is hit with the chance rho.
    """
    if not layout.blocks:
        return 0.0
    strength = layout.parity // 2
    if burst <= layout.blocks:  # No run reaches a block twice, so its symbols fail independently.
        trials, failure = layout.blocks, _binomial_tail(layout.block_length, rho, strength)
    else:  # Every run hits every block, so the row is safe while it has few runs.
        hits_per_run = -(-burst // layout.blocks)
        starts, start_chance = layout.coded_length + burst - 1, run_start_chance(rho, burst)
        trials, failure = 1, _binomial_tail(starts, start_chance, strength // hits_per_run)
    return -trials * math.log1p(-failure) if failure < 1 else math.inf


def run_start_chance(rho: float, burst: int) -> float:
    """The chance of a run's start at each byte, at which overlapping runs cover the share rho."""
    return -math.expm1(math.log1p(-rho) / burst)


def _binomial_tail(trials: int, chance: float, most: int) -> float:
    """The chance of more than `most` successes."""
    from scipy.special import betainc  # slow to import, and only random noise needs it

    return float(betainc(most + 1, trials - most, chance)) if most < trials else 0.0
