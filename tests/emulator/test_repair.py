from random import Random

import networkx as nx
import pytest

import meshmend
from meshmend.emulator import runner
from tests.running import PM_7_4_6, in_order, linked, loads, operations, symbols
from tests.small_codes import LARGER_CODES, SMALL_CODES, connected_links


def helpers_behind_each_edge(links, root, holders, d):
    """The breadth-first tree on the d nearest holders, worked out apart from the planner."""
    graph = nx.Graph(links)
    hops = nx.shortest_path_length(graph, root)
    behind = {}
    for vertex in sorted(set(holders) - {root}, key=lambda v: (hops[v], int(v)))[:d]:
        while vertex != root:
            parent = min((v for v in graph[vertex] if hops[v] < hops[vertex]), key=int)
            behind[vertex, parent] = behind.get((vertex, parent), 0) + 1
            vertex = parent
    return behind


def random_repair(random, code, strategies, size):
    count = code["n"] + random.randint(0, 8)
    links = connected_links(random, count)
    holders = [str(vertex) for vertex in random.sample(range(count), code["n"])]
    root = random.choice(holders)
    scenario = {
        "topology": linked(links),
        "code": code,
        "data": {"size": size},
        "placement": {"vertices": holders},
        "repair": {"strategy": strategies, "slice": random.choice([256, 65536])},
        "event": [{"kind": "fail", "node": root}],
    }
    return meshmend.run(scenario), links, root, holders


@pytest.mark.parametrize("seed", range(60))
def test_each_edge_carries_what_the_paper_says(seed):
    random = Random(seed)
    k = random.randint(2, 5)
    d = random.randint(2 * k - 2, 2 * k + 1)
    code, l, beta, d = random.choice(
        [
            ({"family": "rs", "n": k + 3, "k": k}, 1, 1, k),
            ({"family": "pm-msr", "n": d + random.randint(1, 3), "k": k, "d": d}, d - k + 1, 1, d),
            ({"family": "gpm", "n": 8, "k": 5, "t": 3}, 6, 3, 6),
        ]
    )
    size = random.choice([0, 1, random.randint(2, 9000), random.randint(2, 9000)])
    result, links, root, holders = random_repair(random, code, ["af", "ip"], size)
    af, ip = result.operations
    behind = helpers_behind_each_edge(links, root, holders, d)
    assert loads(af) == {edge: e * beta for edge, e in behind.items()}
    assert loads(ip) == {edge: min(l, e * beta) for edge, e in behind.items()}
    codewords = -(-size // (code["k"] * l))
    assert af.payload_bytes == codewords * sum(e * beta for e in behind.values())
    assert ip.payload_bytes == codewords * sum(min(l, e * beta) for e in behind.values())
    for operation in result.operations:
        assert operation.verified
        assert operation.codewords == codewords
        assert operation.wire_bytes == sum(edge.wire_bytes for edge in operation.edges)


@pytest.mark.parametrize("code", SMALL_CODES + LARGER_CODES, ids=str)
def test_rank_is_never_above_ip_and_meets_the_bound(code):
    random = Random(str(code))
    for _ in range(3):
        strategies = ["af", "ip", "rank", "decode", "auto"]
        result = random_repair(random, code, strategies, random.randint(1, 5000))[0]
        af, ip, rank, decode, auto = result.operations
        symbols(result.operations)
        assert all(loads(rank)[edge] <= loads(ip)[edge] <= load for edge, load in loads(af).items())
        assert rank.symbols == rank.bound == af.bound
        assert auto.symbols == min(rank.symbols, decode.symbols)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (PM_7_4_6, [10, 10, 10]),
        ({"family": "rs", "n": 7, "k": 6}, [10, 6, 6]),
        ({"family": "gpm", "n": 7, "k": 5, "t": 3}, [30, 24, 24]),
        ({"family": "moulin", "n": 7, "k": 5, "d": 6, "s": 4}, [110, 96, 94]),
        ({"family": "cascade", "n": 7, "k": 5, "d": 6, "mu": 3}, [110, 96, 94]),
        ({"family": "determinant", "n": 7, "k": 6, "m": 3}, [100, 80, 78]),
    ],
    ids=str,
)
def test_the_papers_tree(code, expected):
    assert symbols(operations("tree:2,2", code, ["af", "ip", "rank"])) == expected


def test_on_a_path_a_plain_decode_beats_the_regenerating_repair():
    moulin = {"family": "moulin", "n": 7, "k": 5, "d": 6, "s": 4}
    done = operations("path:7", moulin, ["rank", "auto"])
    assert symbols(done) == [136, 125]
    assert [(each.used, each.bound) for each in done] == [("rank", 136), ("decode", 125)]


@pytest.mark.parametrize(("n", "k", "node_sizes"), [(12, 8, 2.75), (14, 10, 3.25)])
def test_clay_downloads_what_ceph_documents(n, k, node_sizes):
    code = {"family": "clay", "n": n, "k": k, "d": n - 1}
    node_size = 4 ** -(-n // 4)
    assert symbols(operations(f"complete:{n}", code)) == [node_sizes * node_size]


def test_one_flipped_byte_in_a_helper_fails_the_comparison(monkeypatch):
    encode_data = runner.encode_data

    def with_a_flip(*arguments):
        coded = encode_data(*arguments).copy()
        coded[0, 5, 1, 777] ^= 1
        return coded

    monkeypatch.setattr(runner, "encode_data", with_a_flip)
    done = operations("tree:2,2", PM_7_4_6, ["af", "ip"])
    assert [(each.status, each.verified) for each in done] == [("corrupt", False)] * 2
    assert all(1 <= each.wrong_symbols <= 3 for each in done)


def test_a_rebuilt_node_helps_with_what_it_rebuilt():
    lie = {"kind": "lie", "node": 6, "what": "stored"}
    fail = [{"kind": "fail", "node": 0}, {"kind": "fail", "node": 1, "helpers": [0, 3, 4]}]
    code = {"family": "rs", "n": 7, "k": 3}
    first, second = operations("tree:2,2", code, event=fail)
    assert symbols([first, second]) == [3, 3]
    assert second.start_seconds == first.seconds
    # Node 1's helpers never touch the liar, so it can only be spoiled through the rebuilt node 0.
    fail[0]["helpers"] = [2, 5, 6]
    assert [each.status for each in operations("tree:2,2", code, event=[lie, *fail])] == [
        "corrupt"
    ] * 2


def test_a_tree_drawn_by_hand_is_used():
    chain = [[str(vertex + 1), str(vertex)] for vertex in range(6)]
    event = [{"kind": "fail", "node": 0, "tree": chain}]
    (done,) = operations("complete:7", PM_7_4_6, "ip", event=event)
    assert loads(done) == {(a, b): min(3, 7 - int(a)) for a, b in chain}


def test_a_networkx_graph_with_any_names_runs():
    graph = nx.relabel_nodes(nx.balanced_tree(2, 2), lambda vertex: f"<b>[red]{vertex}")
    placement = {"vertices": sorted(graph)}
    assert symbols(operations({"source": graph}, PM_7_4_6, "af", placement=placement)) == [10]


@pytest.mark.parametrize(
    ("lost", "expected"), [(1, [10, 6, 6, 4, 4]), (2, [10, 8, 8, 8, 8]), (3, [10, 10, 10, 12, 10])]
)
def test_partial_repair_on_the_papers_example(lost, expected):
    strategies = ["af", "ip", "rank", "decode", "auto"]
    for erased in ({"rows": list(range(3 - lost, 3))}, {"fraction": lost / 3}):
        event = [{"kind": "erase", "node": 0} | erased]
        done = operations("tree:2,2", PM_7_4_6, strategies, event=event)
        assert symbols(done) == expected
        assert {each.kind for each in done} == {"partial"}


def test_a_decode_uses_the_rows_that_the_node_still_has():
    # Without them, each of the k nearest nodes' edges would carry the lost row.
    code = {"family": "pm-mbr", "n": 7, "k": 5, "d": 6}
    event = [{"kind": "erase", "node": 0, "rows": [0]}]
    (done,) = operations("path:7", code, "decode", event=event)
    assert done.verified
    assert done.symbols < code["k"]
    assert "0" in done.disk_read_bytes


@pytest.mark.parametrize(
    "table", [code for code in SMALL_CODES if code["family"] != "stack"], ids=str
)
def test_in_a_partial_repair_ip_sends_at_most_the_lost_rows(table):
    random, code = Random(str(table)), meshmend.codes.make_code(**table)
    rows = random.sample(range(code.l), random.randint(1, code.l))
    event = [{"kind": "erase", "node": 0, "rows": rows}]
    topology = linked(connected_links(random, code.n + 2))
    af, ip = operations(topology, table, ["af", "ip"], event=event)
    symbols([af, ip])
    assert len(af.helpers) == code.d
    assert loads(ip) == {edge: min(len(rows), load) for edge, load in loads(af).items()}


GPM = {"family": "gpm", "n": 7, "k": 5, "t": 3}  # l = 6, and beta = 3


def erased(code, graph, strategy, fraction, **tables):
    event = [{"kind": "erase", "node": 0, "fraction": fraction}]
    return operations(graph, code, strategy, event=event, data={"size": 30_000}, **tables)


def test_af_combines_nothing_when_it_falls_back_to_a_decode():
    events = [{"kind": "crash", "node": 6}, {"kind": "fail", "node": 0}]
    done = operations("path:7", PM_7_4_6, ["af", "ip"], event=events)
    assert symbols(done) == [3 + 6 + 9 + 12, 4 * 3]
    assert [(each.used, each.fallback) for each in done] == [("decode", True)] * 2


def test_af_combines_nothing_when_it_decodes_several_nodes():
    (done,) = operations("path:7", PM_7_4_6, "af", event=[{"kind": "fail", "node": [0, 1]}])
    assert symbols([done]) == [3 + 6 + 9 + 12 + 3]


@pytest.mark.parametrize("fraction", [0.01, 0.25, 5 / 6, 0.999])
def test_a_fraction_erases_that_share_and_the_figures_are_means_over_all_codewords(fraction):
    af, ip = erased(GPM, "tree:2,2", ["af", "ip"], fraction, repair={"floor": True})
    whole, part = divmod(round(6 * fraction, 9), 1)

    def mean(of_rows):
        return (1 - part) * of_rows(whole) + part * of_rows(whole + 1)

    assert (ip.codewords, ip.restored_bytes) == (1000, round(6000 * fraction))
    # Lemma VII.2 on the tree: four links have one helper behind them, and two have three.
    assert symbols([af, ip]) == pytest.approx(
        [mean(lambda rows: 30 * (rows > 0)), mean(lambda rows: 4 * min(rows, 3) + 2 * rows)]
    )
    assert ip.payload_bytes == pytest.approx(ip.symbols * 1000)
    by_rows = {0: (0, 0)}
    for rows in {int(whole), int(whole) + 1} & {*range(1, 7)}:
        (own,) = erased(GPM, "tree:2,2", "ip", rows / 6, repair={"floor": True})
        by_rows[rows] = own.bound, own.floor
    assert ip.bound == pytest.approx(mean(lambda rows: by_rows.get(rows, (0, 0))[0]))
    assert ip.floor == pytest.approx(mean(lambda rows: by_rows.get(rows, (0, 0))[1]), abs=1e-5)


@pytest.mark.parametrize("engine", ["sim", "live"])
def test_a_hundredth_of_a_node_of_one_row_is_a_hundredth_of_its_bytes(engine):
    event = [{"kind": "erase", "node": 0, "fraction": 0.01}]
    rs = {"family": "rs", "n": 4, "k": 3}
    case = in_order("star:4", rs, event=event, data={"size": 30_000})
    (done,) = meshmend.run(case, engine=engine).operations
    assert (done.verified, done.restored_bytes, done.payload_bytes) == (True, 100, 300)
    assert (done.symbols, done.disk_write_bytes) == (0.03, {"0": 100})


def test_nodes_that_lack_some_rows_help_with_the_rest():
    clay = {"family": "clay", "n": 4, "k": 2, "d": 3}
    events = [{"kind": "erase", "node": [0, 1, 2], "rows": [0]}, {"kind": "retrieve", "node": 6}]
    result = meshmend.run(in_order("complete:7", clay, event=events))
    assert [each.verified for each in result.operations] == [True, True]
    assert result.health[0].whole == 1


@pytest.mark.parametrize(
    ("events", "state"),
    [
        ([{"kind": "fail", "node": 0}], "corrupt"),
        ([], "corrupt"),
        ([{"kind": "fail", "node": 1}], "whole"),  # the wrong node is lost, and rebuilt right
    ],
)
def test_a_stripe_that_holds_a_wrong_byte_is_not_whole(events, state):
    lie = {"kind": "lie", "node": 1, "what": "stored", "wrong_bytes": 3}
    (health,) = meshmend.run(in_order("complete:7", PM_7_4_6, event=[lie, *events])).health
    assert (health.whole, health.corrupt) == (state == "whole", state == "corrupt")
