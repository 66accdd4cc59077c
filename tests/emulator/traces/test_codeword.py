"""`meshmend trace --codeword`."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

import meshmend
from meshmend.codes import make_code, save_code
from tests.codes.field_oracle import field, paper_column_of_u, product
from tests.running import in_order, trace_lines
from tests.traced_runs import FAIL, TWO_FAILURES, lines_of, run_cooperative, write_lines

STORED = Path(__file__).parents[2] / "stored"
PM = {"family": "pm-msr", "n": 7, "k": 3, "d": 4}
RS = {"family": "rs", "n": 5, "k": 3}
CODEWORDS = 1000
PLANNER = """
import meshmend

def direct(problem):
    generators = problem.code.generators
    return meshmend.Step(0, [meshmend.Step(node, sends=generators[node]) for node in (1, 2)])
"""


@pytest.fixture
def follow(command):
    def call(folder, codeword, *options):
        status, out, err = command("trace", folder, "--codeword", codeword, *options, "--json")
        assert status == 0, err
        return json.loads(out)

    return call


@pytest.fixture
def refusal(command):
    def call(folder, *options):
        status, out, err = command("trace", folder, "--codeword", *(options or [0]))
        assert (status, out) == (2, "")
        return err

    return call


@pytest.fixture
def run(tmp_path):
    """Runs into `tmp_path / "run"`. Returns that, and what each node of the first stripe holds."""

    def call(*events, source="ring:7", code=PM, engine="sim", latency="1 ms", **tables):
        made = make_code(**code)
        data = np.random.default_rng(3).bytes(made.M * CODEWORDS)
        (tmp_path / "data").write_bytes(data)
        scenario = in_order(
            {"source": source, "bandwidth": "1 Mbit/s", "latency": latency},
            code,
            data={"file": str(tmp_path / "data")} | tables.pop("data", {}),
            repair={"strategy": "ip", "slice": "200 B"} | tables.pop("repair", {}),
            event=list(events or [FAIL]),
        )
        meshmend.run(scenario | tables, engine=engine, out=tmp_path / "run")
        nodes = [np.frombuffer(node, np.uint8).reshape(made.l, -1) for node in made.encode(data)]
        return tmp_path / "run", np.array(nodes)

    return call


def times(matrix, symbols):
    if matrix is None:
        return symbols
    return product(np.array(matrix), np.array(symbols)[:, None])[:, 0].tolist()


def links(found):
    return [(hop["from"], hop["to"]) for hop in found["hops"]]


def wrong(symbols, right):
    return sum(a != b for a, b in zip(symbols, right, strict=True))


def assert_sound(found, nodes):
    """Each step sent what its matrices make of what came in, and the lost rows came back."""
    column = nodes[:, :, found["codeword"]]
    lost = [column[node["coordinate"], row] for node in found["nodes"] for row in node["rows"]]
    assert found["lost"] == found["restored"] == lost
    assert (found["first_wrong_hop"], found["wrong_codewords"]) == (None, 0)
    outputs = {}
    for step in found["steps"]:
        came = [symbol for feeder in step["inputs"] for symbol in outputs[step["epoch"], feeder]]
        own = [] if step["local"] is None else times(step["local"], step["right_stored"])
        assert (step["own"] or []) == own
        output = times(step["combine"], came + own)[step["picks"] :][: len(step["right"])]
        outputs[step["epoch"], step["step"]] = output
        assert step["output"] == output
        if step["stores"] is not None:
            (node,) = [each for each in found["nodes"] if each["coordinate"] == step["stores"]]
            assert step["vertex"] == node["vertex"]
            assert output == column[step["stores"], node["rows"]].tolist()
        if step["hop"] is not None:
            hop = found["hops"][step["hop"]]
            assert hop["sent"] == hop["received"] == output


def test_a_relay_sends_the_papers_xi(run, follow):
    points = [5, 9, 33, 1, 200, 77, 18]
    folder, nodes = run(source="path:7", code=PM | {"points": points})
    found = follow(folder, 617)
    assert links(found) == [("4", "3"), ("3", "2"), ("2", "1"), ("1", "0")]

    def xi(helpers):
        """g^(h)(a_f) times h's column, summed. Node h stores the coefficients of g^(h)."""
        total = field().Zeros(2)
        for helper in helpers:
            value = field()(nodes[helper, :, 617]) @ field()(points[0]) ** np.arange(2)
            total += value * paper_column_of_u(points[0], points[helper], points[1:5])
        return total.tolist()

    assert found["hops"][2]["sent"] == xi([2, 3, 4])
    assert found["hops"][3]["sent"] == xi([1, 2, 3, 4]) == found["lost"] == found["restored"]
    assert set(found["hops"][0]) == {"from", "to", "sent", "received"}


def test_one_wrong_symbol_becomes_l(tmp_path, follow, command):
    meshmend.run("error-amplification", overrides={"data.size": "300 KB"}, out=tmp_path)
    # As the manual says: any codeword's view lists the wrong ones.
    suspects = (follow(tmp_path, n) for n in follow(tmp_path, 0)["first_wrong_codewords"])
    found = next(each for each in suspects if links(each)[each["first_wrong_hop"]][1] != "0")
    damaged = found["hops"][found["first_wrong_hop"]]
    relay = next(step for step in found["steps"] if step["vertex"] == damaged["to"])
    onward = found["hops"][relay["hop"]]
    assert wrong(damaged["received"], damaged["sent"]) == 1
    assert wrong(onward["sent"], relay["right"]) == wrong(found["restored"], found["lost"]) == 6
    assert found["warnings"] == []

    shown = command("trace", tmp_path, "--codeword", found["codeword"])[1].splitlines()
    (marked,) = [line for line in shown if "<- the first wrong hop: the link changed it" in line]
    assert (marked.split()[:2], marked.count("*")) == (["from", damaged["from"]], 1)
    assert [line.count("*") for line in shown if line.startswith("  restored")] == [6]

    # Under af the relay passes the one wrong symbol on, and the root spreads it.
    first = follow(tmp_path, 0, "--strategy", "af")["first_wrong_codewords"][0]
    forwarded = follow(tmp_path, first, "--strategy", "af")
    steps = [step for step in forwarded["steps"] if step["hop"] is not None]
    assert max(wrong(forwarded["hops"][s["hop"]]["received"], s["right"]) for s in steps) == 1


@pytest.mark.parametrize("what", ["relayed", "stored"])
def test_the_first_wrong_hop_leaves_the_liar(run, follow, command, what):
    folder, nodes = run({"kind": "lie", "node": "2", "what": what}, FAIL, source="path:7")
    found = follow(folder, 5)
    assert links(found)[found["first_wrong_hop"]] == ("2", "1")
    assert all(hop["sent"] == hop["received"] for hop in found["hops"])
    liar = next(step for step in found["steps"] if step["vertex"] == "2")
    assert (liar["stored"] == nodes[2, :, 5].tolist()) == (what == "relayed")
    by_its_matrices = times(liar["combine"], found["hops"][1]["received"] + liar["own"])
    assert (found["hops"][2]["sent"] == by_its_matrices) == (what == "stored")
    assert found["lost"] == nodes[0, :, 5].tolist() != found["restored"]
    assert (
        "<- the first wrong hop: it was sent wrong" in command("trace", folder, "--codeword", 5)[1]
    )


def test_a_caught_liar_is_not_in_the_plan_that_is_shown(run, follow):
    lie = {"kind": "lie", "node": "1", "what": "relayed"}
    folder, nodes = run(lie, FAIL, integrity={"fingerprints": True})
    assert any(plan["audit"] for plan in trace_lines(folder, "plan"))
    for codeword in (0, 999):  # the first lies in the audited slice
        found = follow(folder, codeword)
        assert_sound(found, nodes)
        assert "1" not in {step["vertex"] for step in found["steps"]}


def test_after_a_fault_each_codeword_has_the_plan_that_restored_it(run, follow):
    folder, nodes = run(FAIL, {"kind": "crash", "node": "2", "at": "12 ms"})
    redone = trace_lines(folder, "plan")[-1]["flows"][0]["columns"]
    before, after = follow(folder, CODEWORDS - redone - 1), follow(folder, CODEWORDS - redone)
    assert ("2", "1") in links(before)
    assert ("2", "1") not in links(after)
    assert_sound(before, nodes)
    assert_sound(after, nodes)


def test_a_root_that_restarts_is_still_heard(run, follow):
    crash = {"kind": "crash", "node": "0", "at": "12 ms"}
    folder, nodes = run(FAIL, crash, {"kind": "restart", "node": "0", "at": "20 ms"})
    found = follow(folder, 0)
    assert_sound(found, nodes)
    assert {step["epoch"] for step in found["steps"]} == {trace_lines(folder, "plan")[-1]["epoch"]}


def test_a_split_repair_shows_the_codewords_own_tree(run, follow):
    repair = {"split": True, "slice": "20 B"}
    folder, nodes = run(source="complete:5", code=RS, latency="1 us", repair=repair)
    first, last = follow(folder, 0), follow(folder, CODEWORDS - 1)
    flows = trace_lines(folder, "plan")[0]["flows"]
    for found, flow in ((first, flows[0]), (last, flows[-1])):
        assert {step["step"] for step in found["steps"]} == {step["step"] for step in flow["steps"]}
    assert set(links(first)) != set(links(last))
    assert_sound(first, nodes)
    assert_sound(last, nodes)


@pytest.mark.parametrize(
    ("event", "tables", "restored"),
    [
        (FAIL, {"noise": {"model": "random", "rho": 0.02, "fec": 12}}, {0: [0, 1]}),
        (FAIL, {"trace": {"level": "summary"}}, {0: [0, 1]}),
        (FAIL, {"engine": "live"}, {0: [0, 1]}),
        ({"kind": "erase", "node": "3", "rows": [1]}, {}, {3: [1]}),
        (FAIL, {"code": {"family": "clay", "n": 4, "k": 2, "d": 3}}, {0: [0, 1, 2, 3]}),
        (
            FAIL,
            {
                "source": "ring:4",
                "code": {"family": "determinant", "n": 4, "k": 3, "m": 2},
                "repair": {"tree": "forest", "strategy": "auto"},
            },
            {0: [0, 1, 2]},
        ),
    ],
    ids=["repeats", "summary", "live", "partial", "clay", "forest"],
)
def test_every_kind_of_repair(run, follow, event, tables, restored):
    folder, nodes = run(event, **tables)
    found = follow(folder, 777)
    assert {node["coordinate"]: node["rows"] for node in found["nodes"]} == restored
    assert_sound(found, nodes)
    (done,) = json.loads((folder / "result.json").read_text())["operations"]
    assert sum(len(hop["sent"]) for hop in found["hops"]) == done["symbols"]


def test_a_joint_repair_ends_with_the_node_that_is_sent_on(run, follow):
    code = {"family": "rs", "n": 7, "k": 4}
    folder, nodes = run({"kind": "fail", "node": ["0", "1"]}, source="complete:7", code=code)
    found = follow(folder, 400)
    assert_sound(found, nodes)
    assert len(found["hops"]) == 4 + 1
    last = found["hops"][-1]
    assert last["sent"] == nodes[int(last["to"]), :, 400].tolist()


@pytest.mark.parametrize("engine", ["sim", "live"])
def test_a_node_that_another_operations_plan_rebuilt(run, follow, command, engine):
    folder, nodes = run(*TWO_FAILURES, source="complete:5", code=RS, engine=engine)
    (plan,) = trace_lines(folder, "plan")
    follower = 1 - plan["operation"]
    found = follow(folder, 400, "--operation", follower)
    assert_sound(found, nodes)
    assert [node["coordinate"] for node in found["nodes"]] == [follower]
    assert {step["operation"] for step in found["steps"]} == {plan["operation"]}
    assert len(found["hops"]) == 3 + 1
    shown = command("trace", folder, "--codeword", 400, "--operation", follower)[1]
    assert f"at {follower} (operation {plan['operation']}, epoch {plan['epoch']})" in shown
    assert "picks     row 1 of its input" in shown


def test_a_node_keeps_what_it_was_given_before_the_giver_crashed(run, follow):
    crash = {"kind": "crash", "node": "0", "at": "8 ms"}
    repair = {"slice": "100 B"}
    folder, nodes = run(*TWO_FAILURES, crash, source="complete:5", code=RS, repair=repair)
    (store,) = trace_lines(folder, "store")
    (given,) = store["given"]
    for codeword, operation in ((given["columns"] - 1, 0), (given["columns"], 1)):
        found = follow(folder, codeword, "--operation", 1)
        assert_sound(found, nodes)
        assert {step["operation"] for step in found["steps"]} == {operation}


def test_a_plan_that_shares_steps_and_stores_at_two_vertices(follow, tmp_path):
    planner = run_cooperative(tmp_path)
    found = follow(tmp_path / "run", 4321, "--planner", planner)
    assert sorted(links(found)) == [("0", "1"), ("1", "0"), *itertools.product("234", "01")]
    lost = found["lost"]
    assert (lost, found["first_wrong_hop"]) == (found["restored"], None)
    exchanged = {hop["to"]: hop["sent"] for hop in found["hops"] if hop["from"] in "01"}
    assert exchanged == {"0": [lost[1]], "1": [lost[2]]}


@pytest.mark.parametrize(
    ("fraction", "rows_lost"), [(0.1, {199: 1}), (0.6, {199: 2, 200: 1, 999: 1})]
)
def test_an_erase_by_fraction_takes_a_row_more_from_the_first_codewords(
    run, follow, fraction, rows_lost
):
    folder, nodes = run({"kind": "erase", "node": "0", "fraction": fraction})
    for codeword, count in rows_lost.items():
        found = follow(folder, codeword)
        assert_sound(found, nodes)
        assert len(found["lost"]) == count


def test_a_codeword_that_lost_nothing(run, refusal):
    folder, _nodes = run({"kind": "erase", "node": "0", "fraction": 0.1})
    assert "200 lost nothing in operation 0; choose one that did, from 0 to 199" in refusal(
        folder, 200
    )


def test_options_choose_the_repair_and_no_file_is_written(run, follow, refusal, tmp_path):
    retrieval = {"kind": "retrieve", "via": "1", "output": str(tmp_path / "copy")}
    tables = {"data": {"stripes": 2}, "repair": {"strategy": ["af", "ip"]}}
    folder, _nodes = run(retrieval, FAIL, {"kind": "fail", "node": "4"}, **tables)
    (tmp_path / "copy").unlink()
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    usual = follow(folder, 9)
    assert (usual["strategy"], usual["operation"], usual["stripe"]) == ("ip", 1, 0)
    other = follow(folder, 9, "--strategy", "af", "--operation", 2, "--stripe", 1)
    second_half = (tmp_path / "data").read_bytes()[3 * CODEWORDS :]
    (node,) = other["nodes"]
    held = make_code(**PM).encode(second_half)[node["coordinate"]]
    assert (node["vertex"], other["lost"]) == ("4", list(held[9::500]))
    assert not any(step["combine"] for step in other["steps"][:-1])
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == files

    assert "0 is no repair of this run; choose one of 1, 2" in refusal(folder, 0, "--operation", 0)
    assert "did not restore stripe 2; choose one of 0, 1" in refusal(folder, 0, "--stripe", 2)
    assert "give --stripe once" in refusal(folder, 0, "--stripe", 0, "--stripe", 1)
    assert "choose from 0 to 499, not 500" in refusal(folder, 500)
    assert "choose from 0 to 499, not -1" in refusal(folder, -1)
    assert "--vertex does not apply" in refusal(folder, 0, "--vertex", 1)


@pytest.mark.parametrize("name", ["format-1/run", "891bf74/joint", "891bf74/liar"])
def test_runs_of_earlier_releases(follow, name):
    found = follow(STORED / name, 1)
    assert found["lost"] == found["restored"] != []
    assert found["warnings"] == []


def test_noise_of_an_earlier_release_may_fall_elsewhere(follow):
    (warning,) = follow(STORED / "891bf74/corrupt", 0)["warnings"]
    assert "may not be the run's" in warning


def test_a_users_planner_must_be_named(follow, refusal, tmp_path):
    folder = STORED / "891bf74/planner"
    assert "planned by 'direct'; name it with --planner" in refusal(folder)
    (tmp_path / "mine.py").write_text(PLANNER)
    found = follow(folder, 0, "--planner", f"{tmp_path}/mine.py:direct")
    assert links(found) == [("1", "0"), ("2", "0")]
    assert found["lost"] == found["restored"]


@pytest.mark.parametrize(
    ("events", "tables", "words"),
    [
        ([], {"data": {"payload": "none"}}, "--set data.payload=real"),
        ([{"kind": "retrieve", "via": "1"}], {}, 'add an event of kind = "fail"'),
        ([{"kind": "crash", "node": ["1", "6"]}, FAIL], {}, "operation 0 restored nothing"),
    ],
)
def test_a_run_with_nothing_to_follow(run, refusal, events, tables, words):
    assert words in refusal(run(*events, **tables)[0])


def drop_digests(folder):
    """As earlier releases wrote the trace."""
    opening, *rest = lines_of(folder)
    older = {key: opening[key] for key in opening if not key.endswith(("_digests", "_sha256"))}
    write_lines(folder, [older, *rest])


def edit(folder, old, new):
    text = (folder / "scenario.toml").read_text()
    assert old in text
    (folder / "scenario.toml").write_text(text.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ring:7", "path:7", "in the run; undo any change to scenario.toml"),
        ("seed = 1", "seed = 2", "its seed has changed; undo the change"),
        ("d = 4", "d = 5", "its code has changed; undo the change"),
        (" 17,", " 19,", "has other coefficients than in the run; undo any change"),
    ],
)
def test_an_edited_scenario_beside_an_older_trace(run, refusal, old, new, words):
    code = PM | {"points": [17, 2, 3, 4, 5, 6, 7]} if "17" in old else PM
    folder = run(code=code, trace={"level": "messages"})[0]
    drop_digests(folder)
    edit(folder, old, new)
    assert words in refusal(folder)


def test_only_an_edit_that_changes_the_run_is_refused(run, follow, refusal, tmp_path):
    folder = run(code=PM | {"points": [17, 2, 3, 4, 5, 6, 7]}, trace={"level": "summary"})[0]
    before, scenario = follow(folder, 5), folder / "scenario.toml"
    (tmp_path / "data").rename(tmp_path / "moved")
    edit(folder, '/data"', '/moved"  # since the run')
    scenario.write_bytes(scenario.read_bytes().replace(b"\n", b"\r\n"))
    assert follow(folder, 5) == before
    edit(folder, " 17,", " 19,")
    assert "it differs in 'code'; undo the change, or run" in refusal(folder)
    meshmend.run(scenario, out=folder, overwrite=True)
    after = follow(folder, 5)
    assert (after["hops"] != before["hops"], after["warnings"]) == (True, [])


@pytest.mark.parametrize(
    "family", [PM, {"family": "lrc", "n": 7, "k": 4, "groups": 2, "globals": 1}]
)
def test_a_code_file_that_was_changed(follow, refusal, tmp_path, family):
    save_code(make_code(**family), file := tmp_path / "mine.npz")
    scenario = in_order("ring:7", {"family": "custom", "file": str(file), "n": 7})
    meshmend.run(scenario, overrides={"trace.level": "summary"}, out=tmp_path / "run")
    arrays = dict(np.load(file))
    np.savez(file, **arrays)  # other bytes, and the same matrices
    assert follow(tmp_path / "run", 0)["warnings"] == []
    np.savez(file, **arrays | {"generators": arrays["generators"][:, :, ::-1]})
    assert f"code.file: {file} has changed since the run" in refusal(tmp_path / "run")


def test_no_view_trusts_edited_noise(run, command, tmp_path):
    folder = run(noise={"rho": 0.01, "fec": "off", "checksum": False})[0]
    assert "noise.rho = 0.01" in command("trace", folder)[1]
    edit(folder, "rho = 0.01", "rho = 0.0")
    _status, out, err = command("trace", folder)
    assert ("symbols damaged" in out, "noise.rho" in out) == (True, False)
    assert "it differs in 'noise'; undo the change" in err
    assert "may not be the run's" in command("trace", folder, "--compare", folder)[2]


def test_an_older_trace_without_coefficients_warns_of_an_edit(run, follow):
    folder = run(trace={"level": "summary"})[0]
    drop_digests(folder)
    assert follow(folder, 0)["warnings"] == []
    edit(folder, "[code]", "# mine\n[code]")
    assert "scenario.toml may have been edited" in follow(folder, 0)["warnings"][0]


def test_files_that_are_changed_missing_or_cut_off(run, follow, refusal, tmp_path):
    folder, data = run()[0], tmp_path / "data"
    data.write_bytes(data.read_bytes()[::-1])
    assert f"{data} has changed since the run; put it back" in refusal(folder)

    drop_digests(folder)
    os.utime(folder / "trace.jsonl", (0, 0))
    assert "is newer than the trace" in follow(folder, 0)["warnings"][0]

    data.unlink()
    assert "put them back, or correct their paths" in refusal(folder)
    (folder / "scenario.toml").unlink()
    assert "scenario.toml is missing" in refusal(folder)
    write_lines(folder, lines_of(folder)[:-3])
    assert "ends before its run under ip does" in refusal(folder)
