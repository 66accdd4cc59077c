"""How much parity a noisy link needs."""

import functools
import math
from collections.abc import Iterator
from fractions import Fraction

from meshmend.codes.link_layout import MAX_PARITY, Layout
from meshmend.errors import ParameterError

BLOCK_FAILURE = 1e-9
"""The chance that `random_layout` allows a block of having more errors than it corrects."""


@functools.lru_cache(maxsize=4096)
def bounded_layout(length: int, rho: Fraction) -> Layout:
    """The shortest `Layout.of` that corrects floor(rho * block_length) errors in each block.

    Only layouts with the fewest blocks for their parity count. Blocks shorter than 1/rho would
    escape the noise by rounding alone.
    """
    _require_rate(rho)
    numerator, denominator = rho.as_integer_ratio()
    enough = (
        layout
        for layout in _layouts(length)
        if layout.block_length * numerator // denominator <= layout.parity // 2
    )
    return min(enough, key=lambda layout: layout.coded_length)


@functools.lru_cache(maxsize=4096)
def random_layout(length: int, rho: float, burst: int = 1) -> Layout:
    """The least parity at which a block fails with a chance below BLOCK_FAILURE, or else the most.

    Runs of `burst` wrong bytes start at each byte of the coded row with the chance rho / burst.
    """
    _require_rate(rho)
    if burst < 1:
        raise ParameterError(f"a burst is at least 1 byte long, got {burst}")
    for layout in _layouts(length):
        if not layout.blocks or _failure_chance(layout, rho, burst) < BLOCK_FAILURE:
            break
    return layout


def _require_rate(rho: Fraction | float) -> None:
    if not 0 <= rho < 0.5:
        raise ParameterError(
            f"rho must be at least 0 and below 1/2, got {rho}: "
            "no code corrects errors in half of its symbols"
        )


def _layouts(length: int) -> Iterator[Layout]:
    """Weakest first. An odd parity symbol corrects nothing."""
    return (Layout.of(length, parity) for parity in range(0, MAX_PARITY + 1, 2))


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
