"""Placement as a scenario asks for it."""

import tomllib

import pytest

from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.resolved import resolved_table, to_toml
from meshmend.emulator.scenario.source import read_source
from meshmend.errors import InputError

RS_6_4 = {"family": "rs", "n": 6, "k": 4}


def setup_of(source, overrides=None, **tables):
    scenario = {"topology": {"source": source}, "code": RS_6_4} | tables
    return prepare(read_source(scenario).overridden(overrides or {}))


@pytest.mark.parametrize(
    ("source", "spread", "holders"),
    [
        ("ring:40", "random", ["33 14 2 9 29 17", "8 10 7 4 2 3"]),
        ("racks:8,5", "racks", ["30 5 3 25 23 17", "4 12 7 23 29 17"]),
        ("racks:4,9", "racks", ["7 9 29 14 24 18", "28 3 5 16 21 35"]),
    ],
)
def test_a_seed_gives_the_placement_of_the_first_release(source, spread, holders):
    event = [{"kind": "fail", "node": "7"}]
    setup = setup_of(source, {"data.stripes": 2}, placement={"spread": spread}, event=event)
    assert [" ".join(setup.config.placement.holders(stripe)) for stripe in (0, 1)] == holders


def test_a_spread_that_does_not_survive_its_domain_warns():
    narrow, wide = (setup_of(f"racks:{r},4", placement={"spread": "racks"}) for r in (2, 3))
    assert (wide.survives, wide.warnings) == ("rack", ())
    assert narrow.survives == "host"
    assert "at least 3 racks, or n=6 with k=3, or k=4 with n=8" in narrow.warnings[0]


def test_per_disk_sets_what_the_mean_disk_stores():
    overrides = {"data.per_disk": "3 MB", "data.stripes": 10}
    config = setup_of("racks:3,4", overrides, data={"size": 1}).config
    assert config.columns * 6 * 10 == 12 * 3_000_000


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"per_disk": 1, "size": 1}, "size and per_disk both"),
        ({"per_disk": "1 cup"}, "data.per_disk: '1 cup'"),
        ({"per_disk": "1 PB"}, 'data.per_disk: this run needs.*payload = "none"'),
    ],
)
def test_a_bad_per_disk_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        setup_of("racks:3,4", data=data)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"data.per_disk": 6000},
        {"placement.spread": "racks", "placement.survive": "rack"},
        {"placement.among": list(range(2, 10))},
    ],
)
def test_a_resolved_scenario_has_the_same_data_placement_and_rules(overrides):
    first = setup_of("racks:3,4", overrides)
    again = prepare(read_source(tomllib.loads(to_toml(resolved_table(first)))))

    def facts(setup):
        placement = setup.config.placement
        hosts = placement.table[0].copy()
        hosts[0] = -1
        allowed = setup.rules.allowed_disks(
            hosts, placement.disks[0], 0, setup.rules.inventory.host_of >= 0
        )
        homes = {placement.names[host] for host in setup.rules.inventory.host_of[allowed]}
        return setup.data, placement.holders(0), placement.disks.tolist(), homes

    assert facts(again) == facts(first)
