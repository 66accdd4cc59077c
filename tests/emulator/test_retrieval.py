from random import Random

import networkx as nx
import pytest

import meshmend
from tests.running import PM_6_3_4, in_order, linked, loads, operations, symbols
from tests.small_codes import SMALL_CODES, connected_links

PM_MBR = {"family": "pm-mbr", "n": 7, "k": 5, "d": 6}


def test_the_papers_retrieval_moves_66_against_39():
    done = operations("tree:2,2", PM_MBR, ["af", "ip"], event=[{"kind": "retrieve", "via": [0]}])
    assert symbols(done) == [66, 39]
    assert [each.bound for each in done] == [39, 39]
    assert loads(done[1])["0", "collector"] == 20


@pytest.mark.parametrize("code", SMALL_CODES, ids=str)
def test_nearest_first_meets_the_bound_with_any_k_nodes(code):
    random = Random(str(code))
    for _ in range(3):
        links = connected_links(random, code["n"] + 3)
        nodes = random.sample(range(code["n"]), code["k"])
        via = random.sample(range(code["n"] + 3), 2)
        event = [{"kind": "retrieve", "via": via, "nodes": nodes}]
        result = meshmend.run(
            in_order(linked(links), code, repair={"strategy": ["af", "auto"]}, event=event)
        )
        af, least = result.operations
        graph = nx.Graph([*links, *(("collector", str(vertex)) for vertex in via)])
        hops = nx.shortest_path_length(graph, "collector")
        assert symbols([af]) == [result.code.l * sum(hops[str(node)] for node in nodes)]
        assert symbols([least]) == [least.bound]
        assert (
            sum(edge.symbols for edge in least.edges if edge.target == "collector") == result.code.M
        )


def test_a_storage_node_collects_from_k_minus_one_others():
    (done,) = operations("complete:7", PM_MBR, event=[{"kind": "retrieve", "node": 3}])
    assert symbols([done]) == [5 + 4 + 3 + 2] == [done.bound]
    assert len(done.helpers) == 4


@pytest.mark.parametrize(
    "content",
    [b"", b"a", b"a\0\0", bytes(range(5)), bytes(6), bytes(range(7)), Random(1).randbytes(70_001)],
    ids=len,
)
@pytest.mark.parametrize("stripes", [1, 3])
def test_a_file_comes_back_with_its_length(tmp_path, content, stripes):
    (tmp_path / "in").write_bytes(content)
    data = {"file": tmp_path / "in", "stripes": stripes}
    event = [
        {"kind": "fail", "node": 0},
        {"kind": "retrieve", "via": 0, "output": tmp_path / "new" / "out"},
    ]
    symbols(operations("ring:6", PM_6_3_4, ["af", "auto"], data=data, event=event))
    assert (tmp_path / "new" / "out").read_bytes() == content


def test_a_retrieval_reads_round_a_node_that_is_down():
    event = [{"kind": "crash", "node": 1}, {"kind": "retrieve", "via": 0, "nodes": [0, 1, 5]}]
    (done,) = operations("ring:6", PM_6_3_4, event=event)
    assert (done.verified, done.helpers) == (True, ("0", "5", "4"))


def test_a_failed_retrieval_leaves_no_file(tmp_path):
    event = [
        {"kind": "retrieve", "via": 0, "output": tmp_path / "out"},
        {"kind": "cut", "link": [0, 1], "at": "3 ms"},
    ]
    (done,) = operations("path:6", PM_6_3_4, event=event)
    assert done.status == "failed"
    assert list(tmp_path.iterdir()) == []


def test_an_output_replaces_other_bytes_only_when_asked(tmp_path):
    (tmp_path / "out").write_text("precious")
    scenario = in_order(
        "path:6", PM_6_3_4, event=[{"kind": "retrieve", "via": 0, "output": tmp_path / "out"}]
    )
    with pytest.raises(meshmend.InputError, match=r"event\[0\].output: .*overwrite=True"):
        meshmend.run(scenario)
    assert (tmp_path / "out").read_text() == "precious"
    assert meshmend.run(scenario, overwrite=True).ok
    assert meshmend.run(scenario).ok  # the same bytes again lose nothing


def test_no_repair_takes_a_short_cut_through_the_collector():
    event = [
        {"kind": "retrieve", "via": [0, 5]},
        {"kind": "fail", "node": 0, "helpers": [2, 3, 4, 5]},
    ]
    assert symbols(operations("path:6", PM_6_3_4, "af", event=event))[1] == 2 + 3 + 4 + 5


@pytest.mark.parametrize("code", SMALL_CODES, ids=str)
def test_the_file_survives_failures_erasures_and_noise(tmp_path, code):
    random = Random(str(code))
    content = random.randbytes(random.randint(1, 6000))
    (tmp_path / "in").write_bytes(content)
    rebuilt = random.sample(range(code["n"]), code["k"])
    events = [{"kind": "fail", "node": node} for node in rebuilt]
    events += [
        {"kind": "erase", "node": random.randrange(code["n"]), "fraction": random.uniform(0.1, 1)}
        for _ in range(2)
    ]
    random.shuffle(events)
    events.append({"kind": "retrieve", "via": 0, "nodes": rebuilt, "output": tmp_path / "out"})
    done = operations(
        linked(connected_links(random, code["n"] + 2)),
        code,
        random.choice(["af", "ip", "rank", "decode", "auto"]),
        data={"file": tmp_path / "in"},
        noise={
            "model": random.choice(["bounded", "random", "burst"]),
            "rho": random.uniform(0.01, 0.1),
        },
        event=events,
    )
    symbols(done)
    assert set(done[-1].helpers) == set(map(str, rebuilt))
    assert done[-1].damaged_symbols > 0
    assert (tmp_path / "out").read_bytes() == content
