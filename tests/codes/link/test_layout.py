import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

from meshmend.codes.link import layout as link_layout
from meshmend.codes.link.code import Layout
from meshmend.codes.link.layout import bounded_layout, random_layout
from meshmend.errors import ParameterError

PERCENTS = [Fraction(percent, 100) for percent in range(50)]


def test_no_shorter_block_corrects_its_share_of_errors():
    for rho in PERCENTS[:41]:
        for data in range(1, 50, 4):
            errors = next(t for t in range(128) if math.floor(rho * (data + 2 * t)) <= t)
            assert bounded_layout(data, rho) == Layout(data, 1, data, 2 * errors)


@pytest.mark.parametrize("length", [0, 1, 40, 1000, 65_536])
def test_every_rate_below_a_half_is_covered(length):
    for rho in [*PERCENTS, Fraction(499_999, 10**6)]:
        layout = bounded_layout(length, rho)
        assert layout.length == length
        assert layout.parity // 2 >= math.floor(rho * layout.block_length)


@pytest.mark.parametrize("length", [300, 307, 511, 1000, 32_768, 10**6])
def test_bounded_overhead_is_within_five_percent_of_the_papers_factor(length):
    for rho in PERCENTS[:41]:
        assert 0.95 <= bounded_layout(length, rho).coded_length / length * (1 - 2 * rho) <= 1.05


@pytest.mark.parametrize("rho", [1e-6, 1e-3, 0.05, 0.25])
@pytest.mark.parametrize("length", [1, 40, 300, 5000, 65_536])
def test_random_noise_gets_just_enough_parity(length, rho):
    layout = random_layout(length, rho)
    assert binom.sf(layout.parity // 2, layout.block_length, rho) < 1e-9
    assert binom.sf(layout.parity // 2 - 1, layout.block_length - 2, rho) >= 1e-9


def test_noise_near_a_half_is_not_dodged_with_tiny_blocks():
    assert bounded_layout(1000, Fraction(499, 1000)).block_length == 255


def test_no_noise_needs_no_parity_and_hopeless_noise_gets_the_most():
    assert random_layout(1000, 0.0, 50).parity == 0
    assert random_layout(0, 0.1, 50).coded_length == 0
    assert random_layout(1000, 0.49).parity == 254


def test_interleaving_absorbs_bursts_only_in_rows_of_many_blocks():
    assert random_layout(65_536, 1e-3, 16) == random_layout(65_536, 1e-3)
    assert random_layout(40, 1e-3, 16).parity >= 2 * 16 * 2


@pytest.mark.parametrize(("length", "burst"), [(40, 8), (600, 7), (3000, 5)])
def test_simulated_bursts_break_no_more_blocks_than_allowed(monkeypatch, length, burst):
    monkeypatch.setattr(link_layout, "BLOCK_FAILURE", 0.01)
    layout = random_layout.__wrapped__(length, 0.03, burst)
    starts = np.random.default_rng(1).random((2000, layout.coded_length + burst - 1)) < 0.03 / burst
    wrong = np.lib.stride_tricks.sliding_window_view(starts, burst, axis=1).any(axis=2)
    errors = wrong.reshape(2000, layout.block_length, layout.blocks).sum(axis=1)
    assert (errors > layout.parity // 2).mean() < 0.01


@pytest.mark.parametrize("rho", [-0.1, 0.5, 1, math.nan])
@pytest.mark.parametrize("size", [bounded_layout, random_layout])
def test_an_impossible_rate_is_refused(size, rho):
    with pytest.raises(ParameterError, match="below 1/2"):
        size(100, rho)
