"""How symbols and their lower bounds are written."""

import pytest

import meshmend
from meshmend.emulator.results.spelling import spell_least, spell_number
from tests.running import in_order


@pytest.mark.parametrize(
    ("number", "nearest", "least"),
    [
        (0, "0", "0"),
        (1200, "1,200", "1,200"),
        (2 / 3, "0.67", "0.66"),
        (0.29, "0.29", "0.29"),  # 100 times this is just below 29 as a float
        (0.0999, "0.1", "0.099"),
        (2e-5 / 3, "0.0000067", "0.0000066"),
    ],
)
def test_no_figure_becomes_zero_and_no_bound_rises(number, nearest, least):
    assert (spell_number(number), spell_least(number)) == (nearest, least)


def test_every_view_of_a_small_erasure_follows_that_rule(command, tmp_path):
    # One codeword of 3,000 is lost, and its sum crosses two links.
    erase = {"kind": "erase", "node": 0, "fraction": 1 / 3000}
    scenario = in_order("path:3", {"family": "rs", "n": 3, "k": 2}, event=[erase])
    keys = {"data.size": 6000, "repair.strategy": "ip", "repair.floor": True}
    result = meshmend.run(scenario, overrides=keys, out=tmp_path)
    assert result.operations[0].bound == 0.000666
    assert "0.00067 0.00066 0.00066" in " ".join(repr(result).split())
    assert "0.00067 0.00066" in " ".join(command("trace", tmp_path)[1].split())
    shown = " ".join(command("run", tmp_path)[1].split())
    assert "codeword 0.00067 bound for this plan 0.00066 floor for exact repair 0.00066" in shown
    assert "1* 0.00033" in shown
