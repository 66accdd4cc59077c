"""Codes whose repairs differ by node. The figures are those of each code's own paper."""

import pytest

import meshmend
from meshmend.emulator.scenario import setup
from meshmend.nodes.planning.algebra import problem
from tests.codes.examples import petersen, zigzag
from tests.running import in_order, loads, operations, symbols

AZURE = {"family": "lrc", "k": 12, "groups": 2, "globals": 2}
TAMO_BARG = {"family": "tamo-barg", "n": 15, "k": 8, "r": 4}
HITCHHIKER = {"family": "hitchhiker", "n": 14, "k": 10}
COPIES = {"family": "replication", "n": 3}
FAMILIES = {"lrc": (AZURE, 16), "tamo-barg": (TAMO_BARG, 15), "hitchhiker": (HITCHHIKER, 14)}


def run(source, code, n, *events, strategy="auto", **tables):
    scenario = in_order(source, {"n": n}, event=list(events), **tables) | {"code": code}
    scenario["repair"] = {"strategy": strategy} | scenario.get("repair", {})
    return meshmend.run(scenario).operations


def fail(node, **keys):
    return {"kind": "fail", "node": node, **keys}


def crash(nodes):
    return {"kind": "crash", "node": list(nodes)}


@pytest.mark.parametrize(
    ("code", "n", "node", "expected"),
    [
        (AZURE, 16, 0, 6),
        (AZURE, 16, 12, 6),
        (TAMO_BARG, 15, 7, 4),
        (HITCHHIKER, 14, 0, 13),
        (HITCHHIKER, 14, 12, 20),
        (COPIES, 3, 1, 1),
        (zigzag(), 5, 0, 8),
        (zigzag(), 5, 4, 12),
        (petersen(), 10, 0, 3),
    ],
)
def test_a_repair_on_a_complete_graph_moves_only_what_the_code_needs(code, n, node, expected):
    done = run(f"complete:{n}", code, n, fail(node), strategy=["af", "rank", "auto"])
    assert symbols(done) == [expected] * 3


def test_a_wide_clay_code_runs_without_its_matrices():
    code = {"family": "clay", "n": 20, "k": 16, "d": 19}
    data = {"size": "1 GiB", "payload": "none"}
    done = run("complete:20", code, 20, fail(0), strategy=["af", "auto"], data=data)
    assert [(each.status, each.symbols / 4**5) for each in done] == [("ok", 4.75)] * 2


@pytest.mark.parametrize("strategy", ["af", "ip", "rank", "decode", "auto"])
@pytest.mark.parametrize(
    "code",
    [
        {"family": "clay", "n": 6, "k": 4, "d": 5},
        {"family": "pm-msr", "n": 7, "k": 3, "d": 5},
        {"family": "rs", "n": 7, "k": 4},
    ],
)
def test_sizes_alone_give_the_loads_and_the_bound_that_matrices_give(code, strategy, monkeypatch):
    (real,) = operations("path:8", code, strategy, event=[fail(1)])
    monkeypatch.setattr(setup, "MOST_SLICE_BYTES", 0)  # any slice is then a large one
    data = {"size": "24 KiB", "payload": "none"}
    monkeypatch.setattr(problem.Scheme, "lay", pytest.fail)  # which would make the matrices
    (sized,) = operations("path:8", code, strategy, event=[fail(1)], data=data)
    assert (loads(sized), sized.bound) == (loads(real), real.bound)


def test_an_lrc_repairs_from_its_group_when_fewer_than_k_nodes_are_up():
    others = [*range(6, 12), 13, 14, 15]
    (done,) = run("complete:16", AZURE, 16, crash(others), fail(0))
    assert symbols([done]) == [6]
    assert set(done.helpers) == {"1", "2", "3", "4", "5", "12"}


def test_an_lrc_uses_its_global_parities_when_its_group_is_short():
    (done,) = run("complete:16", AZURE, 16, crash([1]), fail(0))
    assert done.verified
    assert {"14", "15"} & set(done.helpers)


def test_an_lrc_fails_cleanly_where_twelve_nodes_do_not_decode():
    # Four unknowns of one group, against its own parity and the two global ones.
    (done,) = run("complete:16", AZURE, 16, crash([1, 2, 3]), fail(0))
    assert (done.status, done.verified) == ("failed", False)
    assert "12 intact nodes" in done.reason


def test_the_planner_picks_the_way_that_is_cheapest_on_this_graph():
    (done,) = run("path:3", COPIES, 3, fail(2))
    assert (done.helpers, symbols([done])) == (("1",), [1])


def test_a_short_list_of_helpers_is_accepted_if_it_suffices():
    group = [1, 2, 3, 4, 5, 12]
    assert symbols(run("complete:16", AZURE, 16, fail(0, helpers=group))) == [6]
    with pytest.raises(meshmend.InputError, match="these 5 helpers do not determine"):
        run("complete:16", AZURE, 16, fail(0, helpers=group[1:]))


@pytest.mark.parametrize("tree", ["bfs", "min-traffic", "min-time"])
@pytest.mark.parametrize("name", FAMILIES)
def test_combining_never_moves_more_than_relaying(name, tree):
    code, n = FAMILIES[name]
    done = run(f"ring:{n}", code, n, fail(2), strategy=["af", "ip", "rank"], repair={"tree": tree})
    relayed, combined, ranked = symbols(done)
    assert ranked <= combined < relayed


def test_a_local_group_on_a_path_moves_one_symbol_a_link():
    # Node 0 and its group's data, 1 to 5, then six relays before the parity at 12.
    assert symbols(run("path:16", AZURE, 16, fail(0), strategy=["af", "ip"])) == [27, 12]


@pytest.mark.parametrize("name", FAMILIES)
def test_a_helper_that_crashes_in_mid_repair_is_replaced(name):
    code, n = FAMILIES[name]
    topology = {"source": f"complete:{n}", "bandwidth": "1 Mbit/s"}
    first = run(topology, code, n, fail(0))[0]
    helper_dies = crash(first.helpers[:1]) | {"at": f"{first.seconds / 2:.4f} s"}
    (done,) = run(topology, code, n, fail(0), helper_dies, repair={"slice": 256})
    assert done.verified
    assert done.replans >= 1


@pytest.mark.parametrize("name", FAMILIES)
def test_noise_is_corrected(name):
    code, n = FAMILIES[name]
    (done,) = run(f"ring:{n}", code, n, fail(0), noise={"rho": 0.02})
    assert done.verified
    assert done.corrected_symbols > 0


@pytest.mark.parametrize("name", FAMILIES)
def test_fingerprints_find_a_helper_with_wrong_bytes(name):
    code, n = FAMILIES[name]
    liar = run(f"complete:{n}", code, n, fail(0))[0].helpers[0]
    lies = {"kind": "lie", "node": liar, "what": "stored"}
    (done,) = run(f"complete:{n}", code, n, lies, fail(0), integrity={"fingerprints": True})
    assert (done.verified, done.accused) == (True, (liar,))


def test_a_partial_repair_is_bounded_without_the_helper_that_it_drops():
    # The second half is plain RS (9,6), so six symbols are needed.
    erase = {"kind": "erase", "node": 0, "rows": [1]}
    (done,) = run("complete:9", HITCHHIKER | {"n": 9, "k": 6}, 9, erase)
    assert (symbols([done]), done.bound) == ([6], 6)


def test_a_wide_code_warns_that_its_joint_repair_is_a_decode():
    code = {"family": "clay", "n": 20, "k": 16, "d": 19}
    data = {"size": "1 GiB", "payload": "none"}
    result = meshmend.run(in_order("complete:20", code, data=data, event=[fail([0, 1])]))
    assert result.operations[0].symbols == (16 + 1) * 4**5
    assert any("are decoded" in warning for warning in result.warnings)
