"""Which settings `trace --compare` lists."""

import json
import tomllib
from pathlib import Path

import pytest

import meshmend
from tests.running import in_order

OLD = Path(__file__).parents[2] / "stored" / "format-1" / "run"
RS = {"family": "rs", "n": 3, "k": 2}


@pytest.fixture
def listed(command):
    def call(first, second):
        there = json.loads(command("trace", first, "--compare", second, "--json")[1])["settings"]
        back = json.loads(command("trace", second, "--compare", first, "--json")[1])["settings"]
        assert back == {key: pair[::-1] for key, pair in there.items()}
        return there

    return call


def test_a_run_of_the_first_release_differs_only_in_what_was_changed(listed, tmp_path):
    scenario = tomllib.loads((OLD / "scenario.toml").read_text())
    scenario["repair"] = {"strategy": "ip"}  # as its user wrote it, with today's defaults
    meshmend.run(scenario, out=tmp_path / "same")
    assert listed(OLD, tmp_path / "same") == {}
    meshmend.run(scenario, overrides={"repair.joint": False}, out=tmp_path / "other")
    assert listed(OLD, tmp_path / "other") == {"repair.joint": [True, False]}


def test_a_slice_is_listed_if_auto_chose_another(listed, tmp_path):
    for size in ("auto", "1 KiB"):
        meshmend.run(in_order("path:3", RS, repair={"slice": size}), out=tmp_path / size)
    assert listed(tmp_path / "auto", tmp_path / "1 KiB") == {"repair.slice": ["auto", "1 KiB"]}


@pytest.mark.parametrize(
    ("stripes", "limit", "matters"), [(3, 16, False), (3, 2, True), (20, 16, False), (20, 17, True)]
)
def test_a_limit_on_jobs_is_listed_if_it_is_reached_and_is_not_the_default(
    listed, tmp_path, stripes, limit, matters
):
    scenario = in_order("path:3", RS, data={"size": 100, "stripes": stripes})
    meshmend.run(scenario, out=tmp_path / "default")
    meshmend.run(scenario, overrides={"repair.in_flight": limit}, out=tmp_path / "set")
    assert ("repair.in_flight" in listed(tmp_path / "default", tmp_path / "set")) == matters
