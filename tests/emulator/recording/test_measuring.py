"""Figures come from what happened, whatever a node claims."""

from dataclasses import replace

import networkx as nx
import pytest
from msgspec import structs

import meshmend
from meshmend.emulator.hardware.disks import Lose, MemoryDisks, first_contents
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.errors import InputError, InternalError
from meshmend.nodes.interface import Store
from meshmend.nodes.link.frames import Frame
from meshmend.nodes.root import job
from meshmend.nodes.steps import transfer
from meshmend.nodes.stripe import Loss
from tests.running import PM_6_3_4, in_order, operations, symbols

DETERMINANT = {"family": "determinant", "n": 7, "k": 6, "m": 3}
RS_3_2 = {"family": "rs", "n": 3, "k": 2}


def claims_one_row(kind, address, index=0, rows=0, columns=0):
    return Frame(kind, address, index, min(rows, 1), columns)


def test_traffic_below_the_bound_stops_the_run(monkeypatch, command, tmp_path):
    monkeypatch.setattr(transfer, "Frame", claims_one_row)
    code = 'code={family="determinant", n=7, k=6, m=3}'
    settings = "--set", code, "--set", "data.payload=none"
    status, out, err = command("run", "paper-tree", *settings, "--out", tmp_path)
    assert (status, out) == (3, "")
    assert "counted 6 symbols" in err
    assert "fewer than 78" in err
    assert not (tmp_path / "result.json").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda store: {"data": None}, "no bytes"),
        (lambda store: {"data": store.data[:, :1]}, r"shape \(\d+, 1\)"),
        (lambda store: {"data": store.data[:1]}, r"shape \(1, \d+\)"),
    ],
)
@pytest.mark.parametrize("event", [{"kind": "fail"}, {"kind": "retrieve", "via": "0"}])
def test_what_was_not_stored_is_not_verified(monkeypatch, change, message, event):
    def short(*fields):
        return structs.replace(Store(*fields), **change(Store(*fields)))

    monkeypatch.setattr(job, "Store", short)
    monkeypatch.setattr(MemoryDisks, "commit", lambda _disk, store: store)
    with pytest.raises(InternalError, match=message):
        operations("ring:6", PM_6_3_4, event=[event])


def test_other_rows_than_the_lost_ones_are_not_verified(monkeypatch):
    def of_another_row(operation, spec, *fields):
        return Store(operation, structs.replace(spec, loss=Loss((1,))), *fields)

    monkeypatch.setattr(job, "Store", of_another_row)
    with pytest.raises(InternalError, match=r"\(1, 2\).* in place of .*\(0, 1\)"):
        operations("ring:6", PM_6_3_4, event=[{"kind": "erase", "rows": [0]}])


def test_a_disk_counts_what_it_hands_over_and_keeps_lost_rows_back():
    config = prepare(read_source(in_order("tree:2,2", DETERMINANT))).config
    config, counted = replace(config, real_bytes=False), []
    disk = MemoryDisks(
        "1",
        config,
        lambda use: counted.append(use.bytes),
        lambda node: first_contents(config, None, "1", node),
    )
    disk.read(0, (0, 1), [2, 5, 7], 10, 30)
    assert counted == [60]
    disk.apply(Lose(((0, 1),), Loss((5,))))
    with pytest.raises(InternalError, match="has lost"):
        disk.read(0, (0, 1), [2, 5, 7], 10, 30)


def test_a_stall_is_told_apart_from_the_wait_for_an_unrelated_heal():
    events = [{"kind": "crash", "node": "2"}, {"kind": "fail", "node": "0"}]
    (alone,) = operations("path:3", RS_3_2, event=events)
    heal = {"kind": "heal", "link": ["0", "1"], "at": "100 s"}
    (waiting,) = operations("path:3", RS_3_2, event=[*events, heal])
    assert (alone.status, alone.stalled_seconds) == ("failed", 0)
    assert waiting.first_stall_seconds == alone.first_stall_seconds == alone.seconds < 0.01
    # The heal ends after a round trip of 2 ms.
    assert waiting.stalled_seconds == pytest.approx(100.002 - alone.seconds)
    assert "first stalled after" in waiting.reason
    assert "stalled" not in alone.reason


def test_a_crashed_root_counts_as_stalled_until_it_is_back():
    events = [
        {"kind": "crash", "node": "0"},
        {"kind": "fail", "node": "0"},
        {"kind": "restart", "node": "0", "at": "3 s"},
    ]
    (repair,) = operations("path:3", RS_3_2, event=events)
    assert (repair.verified, repair.first_stall_seconds) == (True, 0)
    assert repair.stalled_seconds == pytest.approx(3.002)
    assert operations("path:3", RS_3_2)[0].first_stall_seconds is None


@pytest.mark.parametrize("strategy", ["af", "ip", "rank", "auto"])
def test_helpers_are_the_nodes_that_read_and_sent(strategy):
    """One row of a layered code lies in a group of three nodes, whatever d is."""
    layered = {"family": "layered", "n": 7, "k": 6, "w": 3}
    erase = {"kind": "erase", "node": "0", "rows": [0]}
    (repair,) = operations("complete:7", layered, strategy, event=[erase])
    assert set(repair.helpers) == {edge.source for edge in repair.edges if edge.payload_bytes}
    assert len(repair.helpers) == (6 if strategy in ("af", "ip") else 2)


def test_tuple_nodes_name_their_vertices_under_every_key():
    graph = nx.grid_2d_graph(2, 3)
    scenario = {
        "topology": {"source": graph, "vertices": [{"name": (0, 1), "rack": "r"}]},
        "code": PM_6_3_4,
        "data": {"size": 600},
        "placement": {"vertices": list(graph)},
        "event": [
            {"kind": "cut", "link": ((1, 1), (1, 2))},
            {"kind": "erase", "node": (0, 0), "rows": (0, 1), "helpers": list(graph)[1:5]},
            {"kind": "retrieve", "via": (1, 0)},
            {"kind": "retrieve", "via": [(1, 0), (0, 2)]},
        ],
    }
    done = meshmend.run(scenario, overrides={"event.1.helpers.3": (1, 1)}).operations
    symbols(done)
    assert done[0].target == "(0, 0)"
    assert {edge.source for edge in done[1].edges if edge.target == "collector"} == {"(1, 0)"}


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"integrity": {"liars": 2}}, "integrity.liars"),
        ({"faults": {"timeout": "1 ms"}}, "faults.timeout"),
        ({"repair": {"in_flight": 2}}, "repair.in_flight"),
        ({"noise": {"rho": 0.01, "burst": 4}}, "noise.burst"),
        ({"noise": {"links": [{"link": [0, 1], "rho": 0.01, "burst": 4}]}}, "noise.links[0].burst"),
    ],
)
def test_a_setting_that_cannot_apply_gets_a_warning(tables, key):
    (warning,) = meshmend.run(in_order("ring:3", RS_3_2, **tables)).warnings
    assert warning.startswith(f"{key} has no effect")


def test_noise_that_no_code_withstands_is_refused_or_soon_fails():
    for rho, size in ((0.45, 600), (0.42, "1 MiB")):
        noise = {"model": "random", "rho": rho}
        with pytest.raises(InputError, match=rf"noise\.rho: at rho = {rho}.*lower rho"):
            operations("ring:8", PM_6_3_4, noise=noise, data={"size": size})
    noise = {"model": "random", "rho": 0.45, "fec": 254, "retries": 1}
    (repair,) = operations("ring:8", PM_6_3_4, noise=noise, data={"size": 600})
    assert (repair.status, repair.stalled_seconds) == ("failed", 0)
    assert "the noise is too strong" in repair.reason
    assert repair.messages < 100


def test_a_link_that_uses_up_its_repeats_is_planned_round():
    noise = {"model": "random", "retries": 1, "links": [{"link": [0, 1], "rho": 0.3, "fec": 2}]}
    (repair,) = operations("ring:3", RS_3_2, noise=noise, data={"size": 600})
    assert (repair.verified, repair.replans) == (True, 1)
    assert {(x.source, x.target) for x in repair.edges if x.symbols} == {("1", "2"), ("2", "0")}


def test_hopeless_noise_on_one_link_is_a_warning_since_plans_may_not_use_it():
    noise = {"model": "random", "links": [{"link": [1, 2], "rho": 0.45}]}
    result = meshmend.run(in_order("ring:3", RS_3_2, noise=noise))
    assert result.ok
    assert "across the link 1 - 2" in result.warnings[0]


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"event": [{"kind": "crash", "node": 1}]}, "nothing is repaired"),
        ({"event": [{"kind": "fail"}, {"kind": "restart", "node": 1}]}, "event[1] has nothing"),
        ({"event": [{"kind": "fail"}, {"kind": "heal", "link": [1, 0]}]}, "event[1] has nothing"),
    ],
)
def test_events_that_do_nothing_get_a_warning(tables, warning):
    (given,) = meshmend.run(in_order("ring:3", RS_3_2, **tables)).warnings
    assert given.startswith(warning)
