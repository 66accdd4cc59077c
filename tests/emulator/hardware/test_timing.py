"""The simulation's times, against closed forms."""

from collections import Counter

import pytest

import meshmend
from tests.running import PM_6_3_4, in_order, operations, symbols, trace_lines

SLICE = 65536


def one_copy(hops, slices, **topology):
    """A node that is repaired from its copy at the far end of a chain."""
    return {
        "topology": {"source": f"path:{hops + 1}"} | topology,
        "code": {"family": "rs", "n": 2, "k": 1},
        "data": {"size": slices * SLICE, "payload": "none"},
        "placement": {"vertices": [0, hops]},
    }


@pytest.mark.parametrize(
    ("hops", "slices", "latency_ms"), [(1, 1, 1), (5, 1, 0), (4, 200, 1), (9, 500, 20)]
)
def test_a_chain_takes_s_plus_h_minus_1_slice_times(hops, slices, latency_ms):
    (done,) = meshmend.run(one_copy(hops, slices, latency=f"{latency_ms} ms")).operations
    data_seconds = done.seconds - 2 * hops * latency_ms / 1000  # the request's way out, and back
    ideal = (slices + hops - 1) * SLICE * 8 / 1e9
    assert ideal <= data_seconds <= 1.01 * ideal
    assert done.header_bytes < 0.01 * done.payload_bytes


def test_a_slow_link_holds_its_senders_back(tmp_path):
    slow = [{"from": 0, "to": 1, "bandwidth": "10 Mbit/s"}]
    meshmend.run(one_copy(3, 400, latency="10 us", links=slow), out=tmp_path)
    on_the_way, most = Counter(), 0
    for line in trace_lines(tmp_path):
        if line["event"] == "send" and line["kind"] == "data":
            on_the_way[line["from"]] += 1
            most = max(most, on_the_way["3"] - on_the_way["1"])
    assert on_the_way["3"] == 400
    assert most < 20


def test_links_are_full_duplex():
    scenario = one_copy(1, 100) | {"code": {"family": "rs", "n": 2, "k": 1}}
    scenario["topology"]["source"] = "path:4"
    scenario["placement"] = {"vertices": [0, 1, 2, 3]}
    scenario["code"] = {"family": "rs", "n": 4, "k": 1}
    rightward = {"kind": "fail", "node": 3, "helpers": [1], "at": "0 s"}
    leftward = {"kind": "fail", "node": 0, "helpers": [2], "at": "0 s"}
    (alone,) = meshmend.run(scenario | {"event": [leftward]}).operations
    both = meshmend.run(scenario | {"event": [leftward, rightward]}).operations
    assert max(each.seconds for each in both) < 1.3 * alone.seconds


def test_two_repairs_share_a_link_evenly():
    event = [{"kind": "fail", "node": node, "helpers": [1], "at": "0 s"} for node in (2, 3)]
    scenario = one_copy(1, 200) | {"code": {"family": "rs", "n": 3, "k": 1}, "event": event}
    scenario["topology"]["source"], scenario["placement"] = "star:4", {"vertices": [1, 2, 3]}
    first, second = meshmend.run(scenario).operations
    assert first.seconds == pytest.approx(2 * 200 * SLICE * 8 / 1e9, rel=0.1)
    assert second.seconds == pytest.approx(first.seconds, rel=0.1)


@pytest.mark.parametrize(
    ("limit", "node_sizes"),
    [
        ("nic", 3),  # three helpers' data enters the root
        ("compute", 3),  # and is multiplied there
        ("disk", 1),  # each disk reads or writes one node, all at once
    ],
)
def test_a_vertex_limit_sets_the_time(limit, node_sizes):
    topology = {"source": "complete:4", "latency": "1 us", limit: "10 MB/s"}
    data = {"size": "30 MB", "payload": "none"}
    (done,) = operations(topology, {"family": "rs", "n": 4, "k": 3}, "af", data=data)
    assert done.seconds == pytest.approx(node_sizes, rel=0.03)


def test_min_time_pipelines_a_repair_through_capped_cards():
    topology = {"source": "complete:14", "nic": "1 Gbit/s", "latency": "100 us"}
    data = {"size": "640 MiB", "payload": "none"}
    code = {"family": "rs", "n": 14, "k": 10}
    (done,) = operations(topology, code, data=data, repair={"tree": "min-time"})
    assert done.seconds < 1.1 * 64 * 2**20 * 8 / 1e9


@pytest.mark.parametrize("name", ["geant", "racks", "faults", "retrieval", "unequal-links"])
def test_lengths_alone_give_the_same_counts_and_times(name):
    size = {"data.size": "6 MiB"}
    real = meshmend.run(name, overrides=size).to_dict()
    lengths = meshmend.run(name, overrides=size | {"data.payload": "none"}).to_dict()
    for with_bytes, without in zip(real["operations"], lengths["operations"], strict=True):
        assert with_bytes["verified"] is True
        assert without == with_bytes | {"verified": None, "wrong_symbols": None}


def test_a_run_repeats_byte_for_byte_at_any_trace_level(tmp_path):
    noise = {"model": "random", "rho": 0.002, "fec": 6}
    scenario = in_order(
        "ring:8", PM_6_3_4, noise=noise, data={"size": "600 KiB"}, repair={"slice": "4 KiB"}
    )
    first = meshmend.run(scenario, out=tmp_path / "a")
    assert symbols(first.operations)
    assert first.operations[0].repeated_messages > 0
    assert meshmend.run(tmp_path / "a" / "scenario.toml", out=tmp_path / "b") == first
    assert (tmp_path / "a/trace.jsonl").read_bytes() == (tmp_path / "b/trace.jsonl").read_bytes()
    assert meshmend.run(scenario, overrides={"trace.level": "summary"}, out=tmp_path / "c") == first
    assert trace_lines(tmp_path / "c", "send") == []
    assert meshmend.run(scenario) == first
    assert meshmend.run(scenario | {"seed": 2}).operations != first.operations


@pytest.mark.parametrize("limit", ["nic_in", "nic_out"])
def test_a_recovery_gets_only_its_share_of_a_network_card(limit):
    vertices = [{"name": name, limit: "8 Mbit/s"} for name in (0, 1)]
    scenario = {
        "topology": {"source": "path:2", "bandwidth": "10 Gbit/s", "vertices": vertices},
        "code": {"family": "rs", "n": 2, "k": 1},
        "data": {"size": "1 MB", "payload": "none"},
        "recovery": {"link_share": 0.25},
    }
    (done,) = meshmend.run(scenario).operations
    assert done.seconds == pytest.approx(4, rel=0.01)
