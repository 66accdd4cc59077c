"""Small runs that leave traces, for the tests of `meshmend trace` and `meshmend report`."""

import json
from itertools import pairwise

import numpy as np
import pytest

import meshmend
from meshmend.codes import custom_code, make_code, save_code
from meshmend.emulator.cli.app import main
from meshmend.emulator.scenario.planner import load_planner

FAIL = {"kind": "fail", "node": "0"}

# The paper's tree: 30 symbols under af, and 24 under ip.
TREE = {
    "topology": {"source": "tree:2,2"},
    "code": {"family": "gpm", "n": 7, "k": 5, "t": 3},
    "data": {"size": "300 KB"},
    "placement": {"vertices": list("0123456")},
    "repair": {"strategy": ["af", "ip"], "slice": "9 KB"},
    "event": [FAIL],
}
RING = {
    "topology": {"source": "ring:8", "bandwidth": "100 Mbit/s"},
    "code": {"family": "pm-msr", "n": 7, "k": 3, "d": 4},
    "data": {"size": "240 KB"},
    "placement": {"vertices": list("0123567")},
    "repair": {"strategy": ["af", "ip"], "slice": "4 KB"},
    "event": [FAIL],
}


RS = {"family": "rs", "n": 7, "k": 3}
# One event each, at one instant. One root rebuilds both nodes, so one operation makes no plan.
TWO_FAILURES = [{"kind": "fail", "node": name, "at": "0 s"} for name in "01"]

# Shum and Hu: each of two new nodes decodes one of two copies, and they exchange the results.
# Row i of every node is a symbol of copy i.
COOPERATIVE = """
import numpy as np
from meshmend import Step

def exchange(problem):
    if len(problem.lost) == 1:
        return problem.default()
    rows = problem.code.generators
    decoded = [
        Step(home, [Step(node, sends=rows[node][home]) for node in (2, 3, 4)], rows[:2, home])
        for home in (0, 1)
    ]
    return [
        Step(
            home,
            [decoded[home], Step(1 - home, [decoded[1 - home]], rows[home][1 - home])],
            stores=[home],
        )
        for home in (0, 1)
    ]
"""


def run_cooperative(folder, engine="sim", **tables):
    """Runs into `folder / "run"`, and returns the planner's name."""
    (folder / "mine.py").write_text(COOPERATIVE)
    copy = make_code("rs", n=5, k=3).generators
    code = custom_code([np.kron(np.eye(2, dtype=np.uint8), row) for row in copy], k=3)
    save_code(code, folder / "copies.npz")
    scenario = {
        "topology": {"source": "complete:5", "bandwidth": "8 Mbit/s", "latency": "5 ms"},
        "code": {"family": "custom", "file": str(folder / "copies.npz")},
        "data": {"size": 60_000},
        "placement": {"vertices": list("01234")},
        "repair": {"strategy": "ip", "slice": 1000},
        "event": [{"kind": "fail", "node": ["0", "1"]}],
    }
    planner = f"{folder}/mine.py:exchange"
    meshmend.run(
        scenario | tables, engine=engine, planner=load_planner(planner), out=folder / "run"
    )
    return planner


def ring(*events, **tables):
    return RING | {"event": [FAIL, *events]} | tables


SCENARIOS = {
    "plain": TREE,
    "noise": ring(noise={"model": "random", "rho": 0.01, "fec": 16}),
    "hopeless noise": ring(noise={"model": "random", "rho": 0.2, "fec": 2, "retries": 1}),
    "shared noise": ring(
        {"kind": "retrieve", "via": ["0"], "at": "1 ms"},
        noise={"model": "random", "rho": 0.01, "fec": 12},
        repair={"strategy": "ip", "slice": "4 KB"},
    ),
    "cut": ring({"kind": "cut", "link": ["1", "2"], "at": "5 ms"}),
    "crash": ring(
        {"kind": "crash", "node": "0", "at": "5 ms"},
        {"kind": "restart", "node": "0", "at": "30 ms"},
    ),
    "isolated": ring(
        {"kind": "cut", "link": ["0", "1"], "at": "3 ms"}, {"kind": "cut", "link": ["0", "7"]}
    ),
    "stripes": ring(
        {"kind": "fail", "node": "3", "at": "1 ms"},
        {"kind": "retrieve", "via": ["2", "6"]},
        {"kind": "erase", "node": "5", "rows": [0]},
        data={"size": "240 KB", "stripes": 5},
        placement={},
        repair={"strategy": ["af", "rank"], "slice": "4 KB", "in_flight": 2},
    ),
    "split": ring(repair={"strategy": "ip", "slice": "4 KB", "split": True}),
    "liar": ring(
        integrity={"fingerprints": True},
        event=[{"kind": "lie", "node": "2", "what": "stored"}, FAIL],
    ),
    "tcp": ring(
        {"kind": "cut", "link": ["1", "2"], "at": "12 ms"},
        {"kind": "retrieve", "via": ["0"], "at": "1 ms"},
        topology=RING["topology"] | {"latency": "3 ms", "nic": "200 Mbit/s"},
        transport={"model": "tcp", "window": "20 KB"},
    ),
    "joint": ring(
        event=[{"kind": "fail", "node": ["0", "2"]}], code=RS, data={"size": "120 KB", "stripes": 2}
    ),
    "two operations": ring(
        event=TWO_FAILURES, code=RS, data={"size": "120 KB"}, integrity={"fingerprints": True}
    ),
    "giver crashes": ring(
        event=[*TWO_FAILURES, {"kind": "crash", "node": "0", "at": "9 ms"}],
        code=RS,
        data={"size": "120 KB"},
    ),
    "bands": ring(event=[{"kind": "erase", "node": "0", "fraction": 0.6}]),
    "cards": ring(
        topology=RING["topology"] | {"nic": "50 Mbit/s"}, data={"size": "240 KB", "payload": "none"}
    ),
}


def traced(scenario, folder, **overrides):
    """Run into a folder. Write a dotted key with two underscores."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return meshmend.run(scenario, overrides=changes, out=folder)


def cli(capsys, *arguments):
    """The exit status, standard output and standard error of a command."""
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code, *capsys.readouterr()


def document(capsys, *arguments):
    status, out, err = cli(capsys, "trace", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def lines_of(folder):
    return [json.loads(line) for line in (folder / "trace.jsonl").read_bytes().splitlines()]


def write_lines(folder, lines):
    (folder / "trace.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))


MARKUP = ["</script><i>", "<img src=x>", "$\\frac{$", "東京\x1b", "<!--&amp;'\"", "__proto__"]


def with_markup(folder):
    """A line of vertices whose names are markup, with a fault among them."""
    links = [{"source": a, "target": b} for a, b in pairwise(MARKUP)]
    graph = {"nodes": [{"id": name} for name in MARKUP], "links": links}
    (folder / "net.json").write_text(json.dumps(graph))
    return {
        "topology": {"source": str(folder / "net.json")},
        "code": {"family": "rs", "n": 6, "k": 4},
        "data": {"size": 4000},
        "placement": {"vertices": MARKUP},
        "repair": {"strategy": ["af", "ip"]},
        "event": [
            {"kind": "fail", "node": MARKUP[1]},
            {"kind": "crash", "node": MARKUP[5], "at": "1 ms"},
        ],
    }
