"""A user's planner through faults, engines, commands and sweeps."""

import json
import sys

import pytest

import meshmend
from meshmend import InputError, Step
from tests.running import in_order, loads, symbols

RS_6_3 = {"family": "rs", "n": 6, "k": 3}
SCENARIO = """
topology.source = "complete:6"
code = { family = "rs", n = 6, k = 3 }
data.size = 3000
placement.vertices = [0, 1, 2, 3, 4, 5]
event = [{ kind = "fail", node = 0 }]
"""
FILE = """
from meshmend import Step

def last(nodes):
    return nodes[-3:]

def chain(problem):
    below = []
    for node in last(problem.available):
        below = [Step(problem.holders[node], below)]
    return Step(problem.root, below)

def broken(problem):
    return {}["no such key"]

def picky(problem):
    assert problem.root != "2", "not that one"
    return chain(problem)
"""


def last_three(problem):
    G = problem.code.generators
    return Step(problem.root, [Step(i, sends=G[i]) for i in problem.available[-3:]])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "mine.py").write_text(FILE)
    (tmp_path / "one.toml").write_text(SCENARIO)
    (tmp_path / "all.toml").write_text(SCENARIO + 'sweep.axes."event.0.node" = ["*"]\n')
    return tmp_path


def test_it_is_asked_again_after_a_crash_and_knows_of_it_only_then():
    seen = []

    def planner(problem):
        seen.append((problem.available, "5" in problem.graph))
        return last_three(problem)

    events = [{"kind": "fail", "node": 0}, {"kind": "crash", "node": 5, "at": "5 ms"}]
    topology = {"source": "complete:6", "bandwidth": "1 Mbit/s"}
    (done,) = meshmend.run(in_order(topology, RS_6_3, event=events), planner=planner).operations
    assert (done.verified, done.replans, sorted(done.helpers)) == (True, 1, ["2", "3", "4"])
    assert (seen[0], seen[-1]) == (((1, 2, 3, 4, 5), True), ((1, 2, 3, 4), False))


def test_it_is_not_asked_for_what_cannot_be_done():
    events = [{"kind": "fail", "node": [0, 1, 2, 3]}]
    (done,) = meshmend.run(
        in_order("complete:6", RS_6_3, event=events), planner=last_three
    ).operations
    assert done.status == "failed"


def test_its_bytes_cross_noisy_links():
    scenario = in_order("complete:6", RS_6_3, noise={"rho": 0.01})
    (done,) = meshmend.run(scenario, planner=last_three).operations
    assert symbols([done]) == [3]
    assert done.corrected_symbols > 0


@pytest.mark.parametrize("what", ["stored", "relayed"])
def test_a_liar_among_its_helpers_is_dropped(what):
    events = [{"kind": "lie", "node": 5, "what": what}, {"kind": "fail", "node": 0}]
    scenario = in_order("complete:6", RS_6_3, event=events, integrity={"fingerprints": True})
    (done,) = meshmend.run(scenario, planner=last_three).operations
    assert (done.verified, done.accused, sorted(done.helpers)) == (True, ("5",), ["2", "3", "4"])


def test_lengths_alone_count_the_same():
    scenario = in_order("complete:6", RS_6_3, data={"size": "3 GiB", "payload": "none"})
    (done,) = meshmend.run(scenario, planner=last_three).operations
    assert done.payload_bytes == 3 * 2**30


def test_a_planner_that_is_never_used_gets_a_warning():
    scenario = in_order("complete:6", RS_6_3, event=[{"kind": "retrieve", "node": 0}])
    assert "has no effect" in meshmend.run(scenario, planner=last_three).warnings[-1]


def test_python_gets_the_planners_own_error():
    with pytest.raises(ZeroDivisionError) as raised:
        meshmend.run(in_order("complete:6", RS_6_3), planner=lambda _problem: 1 / 0)
    assert raised.traceback[-1].name == "<lambda>"


def test_a_path_is_not_taken_for_a_function():
    with pytest.raises(InputError, match="planner must be a function"):
        meshmend.run("paper-tree", planner="mine.py:chain")


@pytest.mark.parametrize("engine", ["sim", "live"])
def test_the_command_runs_a_files_function(command, files, engine):
    arguments = "one.toml", "--planner", "mine.py:chain", "--engine", engine, "--out", "run"
    status, output, _errors = command("run", *arguments, "--json")
    result = json.loads(output)
    (done,) = result["operations"]
    assert (status, result["planner"], done["verified"]) == (0, "mine.py:chain", True)
    assert {(e["from"], e["to"]) for e in done["edges"]} == {("3", "4"), ("4", "5"), ("5", "0")}
    assert "ran with the planner 'mine.py:chain'" in command("run", "run")[2]


def test_the_fork_server_leaves_the_function_unopened(command, files):
    """It may import galois, whose threads kill the children of a later fork."""
    (files / "noted.py").write_text(
        "import os\nwith open(__file__ + '.pids', 'a') as f: print(os.getpid(), file=f)\n"
    )
    calling = (
        "def asks(problem):\n    print(os.getpid(), file=open(noted.__file__ + '.calls', 'a'))"
    )
    (files / "mine.py").write_text(
        f"import os, noted\n{FILE}\n{calling}\n    return chain(problem)"
    )
    assert command("run", "one.toml", "--planner", "mine.py:asks", "--engine", "live")[0] == 0
    imports, calls = ((files / f"noted.py.{it}").read_text().split() for it in ("pids", "calls"))
    assert set(imports) == set(calls)
    assert calls.count(calls[-1]) == 2  # the root's warm-up, and its plan


def test_default_keeps_meshmends_labels():
    result = meshmend.run(
        "faults", overrides={"data.size": "3 MiB"}, planner=lambda it: it.default()
    )
    assert result.operations == meshmend.run("faults", overrides={"data.size": "3 MiB"}).operations


def test_nodes_are_grouped_by_what_the_planner_would_move():
    def wasteful_when_joint(problem):
        G, times = problem.code.generators, len(problem.lost) ** 2
        return Step(problem.root, [Step(i, sends=[G[i]] * times) for i in problem.available[:3]])

    scenario = in_order("complete:6", RS_6_3, event=[{"kind": "fail", "node": [0, 1]}])
    assert symbols(meshmend.run(scenario, planner=wasteful_when_joint).operations) == [3 + 3]


def test_a_function_of_a_test_module_reaches_live_processes():
    scenario = in_order("complete:6", RS_6_3)
    (done,) = meshmend.run(scenario, planner=last_three, engine="live").operations
    assert (done.verified, loads(done)) == (
        True,
        dict.fromkeys([("3", "0"), ("4", "0"), ("5", "0")], 1),
    )


@pytest.mark.parametrize("words", [["run", "one.toml"], ["sweep", "all.toml"]], ids=" ".join)
def test_the_commands_show_the_users_traceback_and_write_nothing(command, files, words):
    status, _output, errors = command(*words, "--planner", "mine.py:broken", "--out", "out")
    assert status == 2
    assert 'mine.py", line 14, in broken' in errors
    assert "KeyError: 'no such key'" in errors
    assert errors.count('File "') == 1
    assert not (files / "out").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("mine.py", "takes FILE.py:FUNCTION"),
        ("other.py:chain", "cannot read other.py"),
        ("mine.py:chian", "did you mean 'chain'"),
        ("one.toml:chain", 'one.toml", line'),
    ],
)
def test_a_wrong_flag_is_explained(command, files, given, message):
    status, _output, errors = command("run", "one.toml", "--planner", given)
    assert status == 2
    assert message in errors


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(command, files, encoding):
    (files / "mine.py").write_text(FILE, encoding=encoding, newline="\r\n")
    assert command("run", "one.toml", "--planner", "mine.py:chain")[0] == 0


def test_a_sweep_keeps_to_its_planner(command, files):
    import pyarrow.parquet as pq

    sweep = "sweep", "all.toml", "--out", "out", "--workers", 1
    assert command(*sweep, "--planner", "mine.py:picky")[0] == 1
    rows = pq.read_table(files / "out" / "results.parquet").to_pylist()
    assert [row["symbols"] for row in rows] == [3, 3, None, 3, 3, 3]
    assert "raised AssertionError: not that one (mine.py, line 17); rerun" in rows[2]["error"]
    assert "its planner was mine.py:picky, and is now none" in command(*sweep)[2]
    assert "give --planner" in command("sweep", "out", "--row", 1)[2]
    again = command("sweep", "out", "--row", 1, "--planner", "mine.py:picky", "--json")
    assert json.loads(again[1])["operations"][0]["search"] == "planner"
    (files / "mine.py").write_text(FILE.replace("-3:", ":3"))
    assert "has changed" in command(*sweep, "--planner", "mine.py:picky")[2]
