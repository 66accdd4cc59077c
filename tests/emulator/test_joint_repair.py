"""Several lost nodes of one stripe, rebuilt at one replacement and sent on."""

import itertools
import json

import pytest

import meshmend
from tests.running import in_order, linked, operations, symbols, trace_lines

RS = {"family": "rs", "n": 14, "k": 10}
CLAY = {"family": "clay", "n": 9, "k": 6, "d": 8}
SMALL_RS = {"family": "rs", "n": 7, "k": 3}


def fail(nodes):
    return {"kind": "fail", "node": list(nodes)}


@pytest.mark.parametrize(
    ("code", "lost", "together", "apart"),
    [
        (RS, [0, 1], 11, 20),  # k + e - 1, against e k
        (RS, [0, 1, 2], 12, 30),
        ({"family": "rs", "n": 80, "k": 29}, range(45), 73, 45 * 29),
        (CLAY, [0, 1], 7 * 18 + 27, 2 * 6 * 27),
        ({"family": "determinant", "n": 8, "k": 6, "m": 3}, [0, 1], 90 + 20, 2 * 6 * 10),
        ({"family": "replication", "n": 3}, [0, 1], 2, 2),
    ],
)
def test_the_figures_of_a_complete_graph(code, lost, together, apart):
    graph, event = f"complete:{code['n']}", [fail(lost)]
    (done,) = operations(graph, code, "af", event=event)
    assert symbols([done]) == [together]
    assert (done.target, done.targets) == ("0", tuple(map(str, lost)))
    assert symbols(operations(graph, code, "af", event=event, repair={"joint": False})) == [apart]


@pytest.mark.parametrize("strategy", ["af", "auto"])
@pytest.mark.parametrize("graph", ["path:7", "ring:7", "tree:2,2"])
def test_a_joint_repair_never_moves_more_than_separate_ones(graph, strategy):
    saved = 0
    for lost in [*itertools.combinations(range(7), 2), (0, 3, 6), (1, 2, 3, 4)]:
        together, apart = (
            symbols(operations(graph, SMALL_RS, strategy, event=[fail(lost)], repair={"joint": on}))
            for on in (True, False)
        )
        assert together <= apart
        saved += apart[0] - together[0]
    assert saved > 0


def test_distant_losses_are_repaired_apart():
    # Each end of a path has its three helpers beside it; the other end is six links away.
    assert symbols(operations("path:7", SMALL_RS, event=[fail([0, 6])])) == [6]


def test_each_replacement_stores_its_own_node(tmp_path):
    scenario = in_order("complete:14", RS, event=[fail([3, 5])])
    (done,) = meshmend.run(scenario, out=tmp_path).operations
    node_bytes = done.codewords
    assert done.disk_write_bytes == {"3": node_bytes, "5": node_bytes}
    assert (done.restored_bytes, done.payload_per_byte) == (2 * node_bytes, 5.5)
    stored = [(line["vertex"], line["coordinate"]) for line in trace_lines(tmp_path, "store")]
    assert sorted(stored) == [("3", 3), ("5", 5)]


def test_more_losses_than_the_code_bears_fail_cleanly():
    (done,) = operations("complete:7", SMALL_RS, event=[fail(range(5))])
    assert (done.status, done.payload_bytes) == ("failed", 0)


SLOW = {"source": "complete:7", "bandwidth": "1 Mbit/s"}  # a node of 8 KiB takes 66 ms


@pytest.mark.parametrize("at", ["30 ms", "72 ms"], ids=["in the rebuilding", "in the last slices"])
@pytest.mark.parametrize("vertex", [0, 1, 2])
def test_a_vertex_crashes_in_mid_repair_and_comes_back(vertex, at):
    faults = [
        {"kind": "crash", "node": vertex, "at": at},
        {"kind": "restart", "node": vertex, "at": "1 s"},
    ]
    (done,) = operations(SLOW, SMALL_RS, event=[fail([0, 1]), *faults], repair={"slice": 1024})
    assert (done.status, done.verified, done.restored_bytes) == ("ok", True, 2 * 8192)


def test_one_replacement_is_restored_though_the_other_never_returns():
    events = [fail([0, 1]), {"kind": "crash", "node": 0, "at": "30 ms"}]
    (done,) = operations(SLOW, SMALL_RS, event=events, repair={"slice": 1024})
    assert done.status == "failed"
    assert done.disk_write_bytes == {"1": 8192}


def test_replacements_that_cannot_reach_each_other_repair_apart():
    halves = linked([(0, 1), (0, 2), (0, 3), (0, 7), (7, 4), (7, 5), (7, 6)])
    code = {"family": "rs", "n": 8, "k": 3}
    events = [{"kind": "cut", "link": [0, 7]}, fail([0, 7])]
    assert symbols(operations(halves, code, event=events)) == [6]


def test_a_replacement_keeps_what_it_was_sent_when_the_sender_crashes():
    events = [fail([0, 1]), {"kind": "crash", "node": 0, "at": "50 ms"}]
    (done,) = operations(SLOW, SMALL_RS, event=events, repair={"slice": 1024})
    sent_on = {(x.source, x.target): x.payload_bytes for x in done.edges if x.target == "1"}
    assert done.disk_write_bytes == {"1": 8192}
    assert 0 < sent_on.pop(("0", "1")) < 8192
    assert len(sent_on) == 3
    assert all(0 < size < 8192 for size in sent_on.values())


@pytest.mark.parametrize("engine", ["sim", "live"])
def test_the_critical_path_runs_through_the_rebuilding_and_the_copy(engine, command, tmp_path):
    meshmend.run(in_order(SLOW, SMALL_RS, event=[fail([0, 1])]), engine=engine, out=tmp_path)
    assert command("trace", tmp_path, "--critical-path")[1].startswith("Repair of 0 and 1")
    (path,) = json.loads(command("trace", tmp_path, "--critical-path", "--json")[1])["paths"]
    assert path["causes"]["transmission"] >= 2 * 8192 * 8 * 1000  # one slice, on two links
