"""Joint repairs and recovery onto the survivors, between real processes."""

import pytest

import meshmend
from tests.emulator.engines.live.support import event, run_live, scenario

SPREAD = {
    "topology": {"source": "leaf-spine:3,1,2", "disks": 2, "bandwidth": "8 Mbit/s"},
    "code": {"family": "rs", "n": 4, "k": 2},
    "data": {"size": 600_000, "stripes": 6},
    "placement": {"spread": "hosts"},
    "recovery": {"onto": "spread"},
}
CASES = {
    "a joint repair": scenario(event("fail", ["0", "1"])),
    "an lrc": scenario(code={"family": "lrc", "k": 3, "groups": 1, "globals": 2}),
    "a host, then a disk": scenario(event("fail", "0"), event("fail", "3", disk=1), **SPREAD),
    "reads": scenario(
        event("crash", "1"),
        event("read", "0", size=5000, count=20, rate=200),
        **SPREAD | {"recovery": {}},
    ),
    "two nodes on a host": scenario(
        event("fail", "0"),
        **SPREAD | {"code": {"family": "rs", "n": 8, "k": 4}, "recovery": {}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_both_engines_move_and_store_the_same(name, tmp_path):
    live, _lines = run_live(CASES[name], tmp_path)
    for ours, theirs in zip(live, meshmend.run(CASES[name]).operations, strict=True):
        assert ours.verified
        assert (ours.edges, ours.disk_write_bytes) == (theirs.edges, theirs.disk_write_bytes)


@pytest.mark.parametrize("keys", [{}, {"disk": 0}], ids=["host", "disk"])
def test_a_new_home_that_crashes_is_replaced(keys, tmp_path):
    (calm,) = meshmend.run(scenario(event("fail", "0"), **SPREAD)).operations
    crash = event("crash", next(iter(calm.disk_write_bytes)), "20 ms", **keys)
    (done,), _lines = run_live(scenario(event("fail", "0"), crash, **SPREAD), tmp_path)
    assert (done.verified, done.restored_bytes) == (True, calm.restored_bytes)


def test_reads_overtake_a_recovery(tmp_path):
    reads = event("read", "2", "0 s", size=1000, count=15, rate=100)
    slow = SPREAD | {"recovery": {"onto": "spread", "link_share": 0.5}}
    (repair, read), _lines = run_live(scenario(event("fail", "0"), reads, **slow), tmp_path)
    assert (repair.verified, read.verified, read.restored_bytes) == (True, True, 15_000)
