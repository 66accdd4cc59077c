import pyarrow as pa
import pytest

from meshmend.emulator.sweeps.statistics import (
    SampleMean,
    baseline,
    estimate,
    estimates_by,
    savings,
)


def table(*rows):
    names = ("net", "seed", "strategy", "symbols", "status")
    return pa.Table.from_pylist(
        [{"repeat": 0, "operation": 0, **dict(zip(names, row, strict=True))} for row in rows]
    )


def test_the_interval_is_students():
    # Tables give t = 2.776 for 4 degrees of freedom, and the standard error is sqrt(2.5 / 5).
    found = estimate([1, 2, 3, 4, 5])
    assert (found.mean, found.margin) == pytest.approx((3, 1.963), abs=1e-3)


def test_one_sample_has_no_interval_and_equal_ones_an_empty_one():
    assert estimate([7]) == SampleMean(7, None, 1)
    assert estimate([0.1] * 3) == SampleMean(0.1, 0, 3)


def test_rows_with_one_seed_are_one_sample_and_only_ok_rows_count():
    rows = table(
        ("a", 1, "af", 10, "ok"),
        ("b", 1, "af", 30, "ok"),
        ("a", 2, "af", 20, "ok"),
        ("b", 2, "af", 20, "ok"),
        ("c", 2, "af", 0, "failed"),
    )
    assert estimates_by(rows, "symbols", ["strategy"]) == {("af",): SampleMean(20, 0, 2)}


def test_a_saving_compares_within_its_cell_and_seed():
    rows = table(
        ("a", 1, "ip", 6, "ok"),
        ("a", 1, "af", 8, "ok"),
        ("a", 2, "af", 12, "ok"),
        ("a", 2, "ip", 6, "ok"),
        ("b", 1, "af", 3, "failed"),
        ("b", 1, "ip", 6, "ok"),
    )
    assert savings(rows, ["net", "repair.strategy"]) == [0.25, 0, 0, 0.5, None, None]


def test_without_af_the_baseline_is_the_first_strategy():
    assert baseline(table(("a", 1, "rank", 6, "ok"), ("a", 1, "ip", 6, "ok"))) == "rank"
