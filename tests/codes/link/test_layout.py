import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

from meshmend.codes.link.layout import bounded_layout, loss_chance, random_layout
from meshmend.errors import ParameterError

PERCENTS = [Fraction(percent, 100) for percent in range(50)]


def test_a_block_corrects_its_share_of_errors_with_no_parity_to_spare():
    for rho in PERCENTS[:41]:
        for length in range(1, 50, 4):
            layout = bounded_layout(length, rho)
            errors = next(t for t in range(128) if math.ceil(rho * (layout.data + 2 * t)) <= t)
            assert layout.parity == 2 * errors


@pytest.mark.parametrize("length", [0, 1, 40, 1000, 65_536])
def test_every_rate_below_a_half_is_covered(length):
    for rho in [*PERCENTS, Fraction(1, 10**6), Fraction(127, 255)]:
        layout = bounded_layout(length, rho)
        assert layout.length == length
        assert layout.parity // 2 >= math.ceil(rho * layout.block_length)


@pytest.mark.parametrize("length", [300, 307, 511, 1000, 32_768, 10**6])
def test_bounded_overhead_is_within_five_percent_of_the_papers_factor(length):
    for rho in [*PERCENTS, Fraction(1, 10**6), Fraction(3, 1000)]:
        assert 1 <= bounded_layout(length, rho).coded_length / length * (1 - 2 * rho) <= 1.05


def sized(length, rho, burst=1, rows=1, most_loss=1e-9):
    return random_layout(length, rho, burst, rows=rows, most_loss=most_loss)


@pytest.mark.parametrize("rho", [1e-6, 1e-3, 0.05, 0.3])
@pytest.mark.parametrize(("length", "rows"), [(40, 1), (300, 20), (8192, 8), (65_536, 1)])
@pytest.mark.parametrize("most_loss", [0.1, 1e-6])
def test_no_safe_layout_takes_fewer_bytes_with_its_repeats(length, rows, rho, most_loss):
    def arrives(blocks, data, parity):
        return np.exp(rows * blocks * binom.logcdf(parity // 2, data + parity, rho))

    data, parity = (each.ravel() for each in np.mgrid[1:256:2, 0:255:2])
    blocks = -(-length // data[data + parity <= 255])
    data, parity = -(-length // blocks), parity[data + parity <= 255]
    chances = arrives(blocks, data, parity)
    safe = chances >= 1 - most_loss
    least = min((blocks * (data + parity))[safe] / chances[safe])

    layout = sized(length, rho, rows=rows, most_loss=most_loss)
    chance = arrives(layout.blocks, layout.data, layout.parity)
    assert chance >= 1 - most_loss
    assert layout.coded_length / chance <= 1.01 * least


def test_no_noise_needs_no_parity():
    assert sized(1000, 0.0, 50).parity == 0
    assert sized(0, 0.1, 50).coded_length == 0


def test_where_no_layout_is_safe_enough_the_safest_is_taken():
    def failing_blocks(parity):
        return 1050 / (255 - parity) * binom.sf(parity // 2, 255, 0.38)

    assert sized(1050, 0.38).parity == min(range(200, 255, 2), key=failing_blocks) == 250


def test_interleaving_absorbs_bursts_only_in_rows_of_many_blocks():
    assert sized(65_536, 1e-3, 16) == sized(65_536, 1e-3)
    assert sized(40, 1e-3, 16).parity >= 2 * 16 * 2


@pytest.mark.parametrize(("length", "burst"), [(40, 8), (600, 7), (3000, 5)])
def test_simulated_bursts_break_no_more_rows_than_the_bound_says(length, burst):
    layout = sized(length, 0.03, burst, most_loss=0.05)
    starts = np.random.default_rng(1).random((2000, layout.coded_length + burst - 1)) < 0.03 / burst
    wrong = np.lib.stride_tricks.sliding_window_view(starts, burst, axis=1).any(axis=2)
    errors = wrong.reshape(2000, layout.block_length, layout.blocks).sum(axis=1)
    broken = (errors > layout.parity // 2).any(axis=1).mean()
    assert broken <= loss_chance(layout, 0.03, burst, 1) <= 0.05


@pytest.mark.parametrize("rho", [-0.1, 0.5, 1, math.nan])
@pytest.mark.parametrize("size", [bounded_layout, sized])
def test_an_impossible_rate_is_refused(size, rho):
    with pytest.raises(ParameterError, match="below 1/2"):
        size(100, rho)
