"""The shipped sweeps of the paper's figures, on small grids, against the closed forms."""

import numpy as np
import pytest

import meshmend
from meshmend.emulator.reports.sweep.contents import report_sweep
from meshmend.emulator.sweeps.folder.reading import read_sweep
from tests.emulator.reports.reading import curves, legend_of, notes_of

L, BETA = 6, 3  # of the code in all three


@pytest.fixture
def figure_of(tmp_path, undrawn):
    """The figure of this name that a plain report of the shipped sweep draws."""

    def draw(sweep, name, overrides):
        meshmend.sweep(sweep, out=tmp_path, overrides=overrides, workers=1)
        _report, drawings = report_sweep(read_sweep(tmp_path))
        return drawings[name]()

    return draw


def lines(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


def test_the_saving_against_size_has_a_curve_for_each_density(figure_of):
    # Connected graphs of degree 2 are rings. With degree 8, all d = 6 helpers are neighbours.
    grid = {"topology.n": [9, 12], "topology.degree": [2, 8], "sweep.repeats": 2}
    every_vertex = {"topology.source": "regular", "code.n": 9, "placement.vertices": range(9)}
    figure = figure_of("saving-sweep", "by-topology-n", grid | every_vertex)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Vertices", "Saving with ip against af (%)")
    assert legend_of(figure) == ["degree 2", "degree 8"]
    ring, dense = curves(axes)
    behind = [1, 2, 3]  # the helpers behind each link, on either side of the failed vertex
    saving = 1 - sum(min(L, count * BETA) for count in behind) / (sum(behind) * BETA)
    assert ring[0] == (9, pytest.approx(100 * saving))
    assert dense[0] == (9, 0)
    assert [x for x, _y in ring] == [9, 12]
    assert "mean is over" not in notes_of(figure)


def test_noise_costs_what_proposition_vi_1_says_and_more_if_it_is_random(figure_of):
    rhos = [0, 0.1, 0.2]
    overrides = {"noise.rho": rhos, "sweep.repeats": 1, "data.size": "120 KiB"}
    figure = figure_of("noise-sweep", "by-noise-rho", overrides)
    assert legend_of(figure) == ["bounded", "random", "af", "ip", "payload × 1/(1−2ρ)"]
    wire, time = figure.axes
    assert (wire.get_ylabel(), time.get_ylabel()) == ("Bytes on the wire (KiB)", "Time (ms)")
    assert notes_of(figure) == ""
    for at, symbols in enumerate((30, 24)):  # af and ip, with 4 KiB in each row
        least = [4 * symbols / (1 - 2 * rho) for rho in rhos]
        bounded, random = ([y for _x, y in curves(wire)[at + 2 * model]] for model in (0, 1))
        assert bounded == pytest.approx(least, rel=0.05)
        assert random[2] > 1.2 * bounded[2]
        drawn = lines(wire, "payload × 1/(1−2ρ)")[at]
        assert np.interp(rhos, *drawn.T) == pytest.approx(least, rel=1e-3)
    seconds = [curve[2][1] for curve in curves(time)]
    assert seconds[2] > 1.2 * seconds[0] > 1.2 * seconds[1]


def test_partial_repair_moves_what_lemma_vii_2_says(figure_of):
    shares = [0.01, 0.4, 0.5, 0.75, 1.0]  # under one row, and on either side of gamma*l = beta
    figure = figure_of("erasure-sweep", "by-event-0-fraction", {"event.0.fraction": shares})
    assert legend_of(figure) == ["af", "ip", "decode", "Lemma VII.2"]
    (axes,) = figure.axes
    behind = [1, 1, 1, 1, 3, 3]  # four leaves, and their two parents
    lemma = [(x, sum(min(x * L, count * BETA) for count in behind)) for x in shares]
    _af, ip, _decode = curves(axes)
    assert np.array(ip) == pytest.approx(np.array(lemma))
    assert np.array(lines(axes, "Lemma VII.2")) == pytest.approx(np.array([lemma]))
