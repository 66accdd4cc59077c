"""Rebuild times: those of the emulator, and the estimate beside them."""

from statistics import fmean

import pytest

import meshmend
from meshmend.emulator.durability.estimate import estimate_rebuilds
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source

CLUSTER = {
    "topology": {
        "source": "leaf-spine:6,2,3",
        "bandwidth": "10 Gbit/s",
        "uplink": "20 Gbit/s",
        "disks": 2,
        "disk": "200 MB/s",
        "cost": 2,
    },
    "code": {"family": "rs", "n": 5, "k": 3},
    "data": {"per_disk": "1 TB", "stripes": 120, "payload": "none"},
    "placement": {"spread": "racks"},
    "repair": {"strategy": "af", "slice": "8 GB"},
    "recovery": {"onto": "spread"},
}
ONE_STRIPE = {
    "topology": {"source": "racks:3,1", "bandwidth": "10 Gbit/s", "disk": "100 MB/s"},
    "code": {"family": "replication", "n": 3},
    "data": {"size": "1 TB", "payload": "none"},
    "repair": {"slice": "5 GB"},
}
DISK, HOST, RACK = {"node": "0", "disk": 0}, {"node": "0"}, {"rack": "18"}


@pytest.mark.parametrize(
    ("domain", "changes"),
    [
        (DISK, {"recovery.delay": "10 min"}),
        (HOST, {"recovery.onto": "same", "recovery.disk_share": 0.3}),
        (HOST, {"topology.uplink": "1 Gbit/s"}),
        (HOST, {"topology.nic": "1 Gbit/s", "repair.strategy": "auto"}),
        (HOST, {"code": {"family": "lrc", "k": 4, "groups": 2, "globals": 1}}),
        (RACK, {}),
        (RACK, {"code": {"family": "clay", "n": 8, "k": 4, "d": 7}, "data.stripes": 40}),
    ],
)
def test_the_estimate_is_near_the_emulator(domain, changes):
    changes = changes | {"event": [{"kind": "fail", **domain}]}
    (measured,) = meshmend.run(CLUSTER, overrides=changes).operations
    setup = prepare(read_source(CLUSTER).overridden(changes))
    found = estimate_rebuilds(setup, sampling=1)[0].rebuild
    assert found.restored_bytes == measured.restored_bytes
    assert found.seconds == pytest.approx(measured.seconds, rel=0.1)
    assert found.payload_bytes == pytest.approx(measured.payload_bytes, rel=0.01)
    assert found.cost == pytest.approx(measured.cost, rel=0.01)


def test_a_sample_of_the_stripes_stands_for_all():
    changes = {"data.stripes": 1000, "event": [{"kind": "fail", **HOST}]}
    setup = prepare(read_source(CLUSTER).overridden(changes))
    (whole,) = estimate_rebuilds(setup, sampling=1)
    found = estimate_rebuilds(setup, sampling=0.035)[0].rebuild  # a third of its nodes
    assert found.seconds == pytest.approx(whole.rebuild.seconds, rel=0.1)
    assert found.payload_bytes == pytest.approx(whole.rebuild.payload_bytes, rel=0.02)


def test_a_rebuild_takes_the_delay_and_the_time_of_the_slowest_disk():
    recovery = {"disk_share": 0.5, "delay": "1 h"}
    found = meshmend.durability(ONE_STRIPE | {"recovery": recovery})
    assert found.rebuild_method == {"disk": "measured"}
    assert found.rebuild_seconds["disk"] == pytest.approx(3600 + 1e12 / 50e6, rel=0.01)
    odds = 0.02 * found.rebuild_seconds["disk"] / (365 * 86400)
    assert found.losses_per_year == pytest.approx(3 * odds**2 * 0.02, rel=1e-3, abs=0)


def test_a_measured_time_is_the_mean_of_the_runs():
    table = ONE_STRIPE | {"topology": {"source": "path:5"}, "placement": {"vertices": [0, 1, 4]}}
    events = [{"kind": "fail", "coordinate": node} for node in range(3)]
    times = [each.seconds for each in meshmend.run(table | {"event": events}).operations]
    assert min(times) < max(times)
    assert meshmend.durability(table).rebuild_seconds["disk"] == pytest.approx(fmean(times))


def test_a_recovery_that_would_take_minutes_is_estimated_and_says_so():
    found = meshmend.durability(ONE_STRIPE, overrides={"repair.slice": "1 MB"})
    assert found.rebuild_method == {"disk": "estimated"}
    assert found.rebuild_seconds["disk"] == pytest.approx(1e12 / 100e6, rel=0.01)
    assert any("of a disk is estimated" in line for line in found.assumptions)


def test_with_no_room_on_the_survivors_a_replacement_is_timed():
    changes = {"recovery.onto": "spread", "durability.rack_afr": 0.001}
    found = meshmend.durability(ONE_STRIPE, overrides=changes)
    assert found.rebuild_seconds["rack"] == pytest.approx(1e12 / 100e6, rel=0.02)
    assert any("set durability.rack_rebuild" in line for line in found.warnings)
