"""Whole-disk recovery: placement of many stripes, and what their repair reports."""

from collections import Counter

import pytest

import meshmend
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from tests.running import operations, symbols, trace_lines

RS_9_6 = {"family": "rs", "n": 9, "k": 6}


def placement_of(source, stripes, **placement):
    data = {"stripes": stripes, "payload": "none"}
    scenario = {
        "topology": {"source": source},
        "code": RS_9_6,
        "data": data,
        "placement": placement,
    }
    placed = prepare(read_source(scenario)).config.placement
    return [tuple(map(int, placed.holders(stripe))) for stripe in range(stripes)]


def test_random_stripes_fall_evenly_on_distinct_hosts():
    stripes = placement_of("racks:3,6", 4000)
    assert all(len(set(stripe)) == 9 for stripe in stripes)
    for coordinate in (0, 8):
        counts = Counter(stripe[coordinate] for stripe in stripes)
        assert sorted(counts) == list(range(18))  # never a switch
        assert all(count == pytest.approx(4000 / 18, rel=0.25) for count in counts.values())


@pytest.mark.parametrize(("racks", "most"), [(12, 1), (9, 1), (4, 3), (3, 3)])
def test_stripes_spread_over_racks(racks, most):
    for stripe in placement_of(f"racks:{racks},5", 50, spread="racks"):
        assert len(set(stripe)) == 9
        assert max(Counter(host // 5 for host in stripe).values()) == most


def test_a_random_placement_includes_the_vertex_that_fails():
    for seed in range(5):
        event = [{"kind": "fail", "node": "PT"}]
        result = meshmend.run("geant", overrides={"seed": seed, "event": event, "data.size": 100})
        assert (result.ok, result.operations[0].target) == (True, "PT")


def test_placement_stays_inside_one_component():
    pieces = [(0, 1), (1, 2), *((vertex, vertex + 1) for vertex in range(10, 18))]
    topology = {"links": [{"from": a, "to": b} for a, b in pieces]}
    (done,) = operations(topology, RS_9_6, placement={})
    assert done.verified
    assert int(done.target) >= 10


def test_switches_forward_unless_told_to_combine():
    placement = {"vertices": [0, 1, 2, 16, 17, 18, 32, 48, 64]}
    event = [{"kind": "fail", "node": 0, "helpers": [1, 2, 16, 17, 18, 32]}]

    def run(strategy, **repair):
        (done,) = operations(
            "leaf-spine:8,8,16", RS_9_6, strategy, placement=placement, event=event, repair=repair
        )
        return symbols([done])[0], done.cross_rack_bytes // done.codewords

    assert run("af") == run("ip") == (20, 4)
    assert run("ip", tree="min-traffic") == (16, 2)
    assert run("ip", relays="combine") == (10, 2)


def test_a_recovery_reports_its_disks_and_its_busiest_link(tmp_path):
    overrides = {"repair.strategy": "af", "repair.in_flight": 3, "data.size": "8 MiB"}
    (done,) = meshmend.run("racks", overrides=overrides, out=tmp_path).operations
    assert done.verified
    assert sum(done.disk_read_bytes.values()) == done.stripes * 8 * done.codewords
    assert done.busiest_link.target == "0"
    assert done.busiest_link.wire_bytes == pytest.approx(
        done.stripes * 8 * done.codewords, rel=0.01
    )
    under_way = most = 0
    for line in trace_lines(tmp_path):
        under_way += {"plan": 1, "store": -1}.get(line["event"], 0)
        most = max(most, under_way)
    assert (most, under_way) == (3, 0)
