"""Without faults, the live engine moves what the simulation moves."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import meshmend
from meshmend.emulator.engines.live.controller import engine
from meshmend.emulator.engines.live.controller.startup import Participants, choose_participants
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from tests.emulator.engines.live.support import FAIL, event, run_live, scenario

NAMES = ["../up", "a/b", "CON", "é ü", "x" * 300, "-"]
CASES = {
    "many stripes and a partial repair": scenario(
        FAIL,
        event("erase", "3", rows=[1]),
        source="ring:9",
        data={"size": 99_999, "stripes": 5},
        placement={},
    ),
    "lengths only": scenario(source="ring:6", data={"size": 99_999, "payload": "none"}),
    "no data": scenario(data={"size": 0}),
    "awkward names, and limits at a vertex": scenario(
        event("fail", NAMES[0]),
        topology={
            "links": [{"from": NAMES[1], "to": name} for name in NAMES if name != NAMES[1]],
            "vertices": [
                {"name": NAMES[1], "nic_in": "99 Mbit/s", "nic_out": "99 Mbit/s", "disk": "9 MB/s"}
            ],
        },
        placement={"vertices": NAMES},
    ),
}


def assert_same_traffic(live, simulated):
    for ours, theirs in zip(live, simulated.operations, strict=True):
        assert ours.status == "ok"
        assert ours.edges == theirs.edges
        assert ours.disk_read_bytes == theirs.disk_read_bytes
        assert (ours.verified, ours.lost_bytes) == (theirs.verified, 0)


@pytest.mark.parametrize("name", CASES)
def test_each_edge_carries_the_same_bytes(name, tmp_path):
    live, _lines = run_live(CASES[name], tmp_path)
    assert_same_traffic(live, meshmend.run(CASES[name]))


def test_the_papers_example_runs_from_a_thread_with_an_event_loop():
    async def as_in_a_notebook():
        return meshmend.run("paper-tree", engine="live", overrides={"repair.strategy": "af"})

    with ThreadPoolExecutor() as pool:
        (repair,) = pool.submit(asyncio.run, as_in_a_notebook()).result().operations
    assert (repair.verified, repair.symbols) == (True, 10)


def test_no_message_arrives_before_the_link_could_carry_it(tmp_path):
    _operations, lines = run_live(scenario(bandwidth="8 Mbit/s"), tmp_path)
    free_ns, due_ns = {}, {}
    for line in lines:
        link = line.get("from"), line.get("to")
        if line["event"] == "send":  # a byte takes a microsecond
            free_ns[link] = max(free_ns.get(link, 0), line["t_ns"]) + 1000 * line["wire_bytes"]
            due_ns[link, line["message"]] = free_ns[link] + 1_000_000
        elif line["event"] == "deliver":
            assert line["t_ns"] >= due_ns.pop((link, line["message"]))
    assert free_ns
    assert not due_ns


def test_noise_is_corrected_or_sent_again(tmp_path):
    noisy = scenario(source="ring:6", noise={"model": "random", "rho": 0.003, "fec": 8})
    (repair,), _lines = run_live(noisy, tmp_path)
    assert repair.verified
    assert repair.damaged_symbols > repair.corrected_symbols > 0
    assert repair.repeated_messages > 0
    assert repair.payload_bytes == meshmend.run(noisy).operations[0].payload_bytes


def test_noise_past_the_link_code_fails_the_repair(tmp_path):
    noise = {"model": "random", "rho": 0.02, "fec": 2, "retries": 1}
    (repair,), _lines = run_live(scenario(noise=noise), tmp_path)
    assert repair.status == "failed"
    assert "noise" in repair.reason


def test_a_retrieval_writes_the_users_file(tmp_path):
    original, copy = tmp_path / "original", tmp_path / "copy"
    original.write_bytes(np.random.default_rng(1).bytes(70_001))
    retrieve = {"kind": "retrieve", "via": ["2"], "output": str(copy)}
    run_live(scenario(retrieve, data={"file": str(original), "stripes": 2}), tmp_path)
    assert copy.read_bytes() == original.read_bytes()


def test_only_the_vertices_of_the_plan_start():
    setup = prepare(read_source(scenario(source="ring:5000")))
    assert choose_participants(setup) == Participants(
        list("01234"), [tuple(x) for x in ("01", "12", "23", "34")]
    )
    engine.check(setup)


def test_an_unforeseen_vertex_starts_when_it_is_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "choose_participants", lambda _setup: Participants(["0"], []))
    case = scenario(source="ring:6", data={"size": 99_999, "stripes": 3}, placement={})
    live, _lines = run_live(case, tmp_path)
    assert_same_traffic(live, meshmend.run(case))


def test_a_run_of_too_many_processes_is_refused():
    far_apart = {"vertices": [str(300 * place) for place in range(6)]}
    case = scenario(source="ring:5000", placement=far_apart)
    message = '1,201 processes, and the limit is 1,000.*engine="sim"'
    with pytest.raises(meshmend.InputError, match=message):
        engine.check(prepare(read_source(case)))
    with pytest.raises(meshmend.InputError, match=message):
        meshmend.run(case, engine="live")


@pytest.mark.parametrize("payload", ["real", "none"])
def test_tcp_holds_messages_back_as_in_the_simulation(payload, tmp_path):
    case = scenario(data={"size": 600_000, "payload": payload})
    case["topology"] |= {"latency": "25 ms", "nic": "1 Gbit/s"}
    case["transport"] = {"model": "tcp", "window": "30 kB"}
    (live,), _lines = run_live(case, tmp_path)
    (simulated,) = meshmend.run(case).operations
    assert live.wire_bytes == simulated.wire_bytes
    assert live.seconds >= simulated.seconds >= 4 * 0.05  # 100 kB: 14, 29, 30 and 27
