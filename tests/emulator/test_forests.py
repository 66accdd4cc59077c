"""A forest runs as any other plan does: through faults, noise and liars, and in both engines."""

import pytest

import meshmend
from tests.emulator.engines.live.support import run_live
from tests.running import PM_7_4_6, in_order, loads, operations, symbols, trace_lines

# Each pair of helpers determines one symbol, and on a ring the pairs' trees differ.
CODE = {"family": "determinant", "n": 7, "k": 4, "m": 2}
FAIL = {"kind": "fail", "node": 0}


def scenario(*events, source="ring:7", code=CODE, **tables):
    topology = {"source": source, "bandwidth": "10 Mbit/s", "latency": "1 ms"}
    repair = {"tree": "forest", "slice": "512 B", "floor": True}
    return in_order(topology, code, repair=repair, event=list(events or [FAIL])) | tables


def run(*events, **keys):
    (done,) = meshmend.run(scenario(*events, **keys)).operations
    assert (done.status, done.verified) == ("ok", True)
    return done


def as_a_tree(case):
    return meshmend.run(case, overrides={"repair.tree": "min-traffic"}).operations


def test_a_helper_sends_in_both_directions():
    done = run(source="ring:4", code={"family": "determinant", "n": 4, "k": 3, "m": 2})
    assert loads(done) == {("2", "1"): 1, ("2", "3"): 1, ("1", "0"): 2, ("3", "0"): 2}


@pytest.mark.parametrize(
    "fault", [{"kind": "crash", "node": 1}, {"kind": "cut", "link": [0, 1]}], ids=str
)
def test_a_fault_leads_to_a_new_plan_for_the_missing_columns(fault, tmp_path):
    case = scenario(FAIL, fault | {"at": "8 ms"}, faults={"timeout": "1 ms"})
    (done,) = meshmend.run(case, out=tmp_path).operations
    first, *_, last = (plan["flows"][0] for plan in trace_lines(tmp_path, "plan"))
    assert (done.verified, first["search"]) == (True, "forest")
    assert 0 < last["columns"] < first["columns"]


def test_noise_is_corrected_on_every_tree():
    done = run(noise={"model": "bounded", "rho": 0.05})
    assert (done.search, done.symbols) == ("forest", run().symbols)
    assert done.corrected_symbols == done.damaged_symbols > 0


@pytest.mark.parametrize("what", ["stored", "relayed"])
def test_a_liar_in_a_forest_is_named(what, tmp_path):
    case = scenario({"kind": "lie", "node": 1, "what": what}, FAIL)
    assert meshmend.run(case).operations[0].status == "corrupt"
    (done,) = meshmend.run(case | {"integrity": {"fingerprints": True}}, out=tmp_path).operations
    assert (done.verified, done.accused) == (True, ("1",))
    assert trace_lines(tmp_path, "plan")[0]["flows"][0]["search"] == "forest"


@pytest.mark.parametrize(
    "loss",
    [{"kind": "erase", "node": 0, "rows": [0, 1, 2, 4, 5]}, FAIL | {"node": [0, 1]}],
    ids=str,
)
def test_partial_and_joint_repairs_gain_too(loss):
    done = run(loss)
    assert done.search == "forest"
    assert done.floor <= done.symbols < as_a_tree(scenario(loss))[0].symbols


def test_retrievals_and_reads_beside_a_forest_keep_their_trees():
    read = {"kind": "read", "node": 3, "offset": 100, "size": 5000}
    case = scenario(FAIL, {"kind": "retrieve", "node": 1}, {"kind": "crash", "node": 0}, read)
    (repair, *others), (_, *by_trees) = meshmend.run(case).operations, as_a_tree(case)
    assert repair.search == "forest"
    assert symbols(others) == symbols(by_trees)
    assert list(map(loads, others)) == list(map(loads, by_trees))


def test_hosts_with_several_nodes_and_runs_without_bytes_plan_alike():
    case = scenario({"kind": "fail", "node": 0, "disk": 0}, source="ring:5")
    case["topology"]["disks"] = 2
    case |= {"placement": {"spread": "hosts"}, "data": {"size": "24 KiB", "stripes": 6}}
    (done,) = meshmend.run(case).operations
    (counted,) = meshmend.run(case, overrides={"data.payload": "none"}).operations
    assert symbols([done]) < symbols(as_a_tree(case))
    assert (counted.edges, counted.disk_read_bytes) == (done.edges, done.disk_read_bytes)


def test_the_live_engine_moves_the_same_bytes(tmp_path):
    (live,), _lines = run_live(scenario(), tmp_path)
    assert (live.verified, live.search, live.edges) == (True, "forest", run().edges)


def test_the_live_engine_survives_a_killed_helper(tmp_path):
    case = scenario(FAIL, {"kind": "crash", "node": 1, "at": "30 ms"})
    case["topology"]["links"] = [{"from": "0", "to": "1", "bandwidth": "1 kbit/s"}]
    (live,), _lines = run_live(case, tmp_path)
    assert (live.verified, "1" in live.helpers) == (True, False)


def test_the_best_single_tree_is_not_called_exact_where_forests_are_sought():
    searches = [
        each.search
        for tree in ("min-traffic", "forest")
        for each in operations("ring:7", PM_7_4_6, ["af", "ip"], repair={"tree": tree})
    ]
    assert searches[:3] == ["exact"] * 3
    assert searches[3] in ("heuristic", "forest")
