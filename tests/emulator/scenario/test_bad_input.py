import pytest

import meshmend
from meshmend.emulator.common.units import parse_rate, parse_size, parse_time
from meshmend.emulator.scenario.overrides import parse_assignment


def fail(**keys):
    return {"event": [{"kind": "fail", "node": 0} | keys]}


def event(kind, **keys):
    return {"event": [{"kind": kind} | keys]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"repair.stratgy": "ip"}, "repair.stratgy: unknown key; did you mean 'strategy'?"),
        ({"topolgy.source": "ring:7"}, "topolgy: unknown key; did you mean 'topology'?"),
        (
            {"repair.strategy": ["af", "rnak"]},
            "repair.strategy[1]: unknown value 'rnak'; did you mean 'rank'?",
        ),
        ({"repair.strategy": []}, "repair.strategy: the list is empty"),
        ({"repair.strategy": ["ip", "ip"]}, "listed twice"),
        ({"repair.slice": 0}, "repair.slice: must be from 1 B"),
        ({"repair": "ip"}, "repair: expected a table, got 'ip'"),
        ({"seed": 1.5}, "seed: expected a whole number, got 1.5"),
        ({"seed": True}, "seed: expected a whole number, got true"),
        ({"seed.x": 1, "format.x": 1}, "is not a table"),
        ({"format": "1"}, "format: expected a whole number"),
        ({"faults.timeout": "1e15 h"}, "more than 30 years"),
        ({"format": 2}, "reads scenario format 1, not 2"),
        ({"code.family": "pm_msr2"}, "did you mean 'pm-msr'?"),
        ({"code.k": 5}, "2k-2"),
        ({"code": "rs"}, "code: give a table with a family"),
        ({"code.field": 257}, "GF(2^8)"),
        ({"topology.bandwidth": 100}, "topology.bandwidth: 100 has no unit"),
        ({"topology.source": "missing.gml"}, "missing.gml"),
        (
            {"topology.source": "ring:5", "placement": {}},
            "has only 5 vertices that can store; lower n",
        ),
        ({"data.size": "4 parsecs"}, "data.size: '4 parsecs' has the unknown unit"),
        ({"data.size": -1}, "data.size: -1 is not a quantity"),
        ({"data.size": "900 TiB"}, 'use less data, or payload = "none"'),
        (
            {"data.size": "900 TiB", "data.payload": "none", "repair.slice": "64 KiB"},
            "repair.slice: this run needs",
        ),
        ({"data.stripes": 10**12}, "of memory"),
        ({"data.stripes": 0}, "data.stripes: must be at least 1 and at most 1000000000000, got 0"),
        ({"data.stripes": 10**400}, "data.stripes: has more than the limit of 40 digits"),
        (fail(node=16**5000), "event[0].node: has more than the limit of 40 digits"),
        ({"data": {"size": "10000 PB", "payload": "none"}}, "more than the limit of 1000 PB"),
        ({"data": {"per_disk": "900 PB", "payload": "none"}}, "over all disks is more than"),
        ({"topology.bandwidth": "1e18 PB/s"}, "above the limit of 1000 Pbit/s"),
        ({"recovery.disk_share": 1e-320}, "disk_share: must be at least 1e-06 and at most 1"),
        ({"recovery.link_share": 1e-320}, "link_share: must be at least 1e-06 and at most 1"),
        ({"noise": {"rho": 0.1, "burst": 2**63}}, "noise.burst: must be at least 1 and at most"),
        ({"data.file": "nowhere.bin"}, "data.file: cannot read nowhere.bin"),
        ({"data.file": "."}, "is not a plain file"),
        ({"data": {"file": "x", "size": 1}}, "keep one"),
        ({"data.payload": "none", "noise.rho": 0.1}, "noise needs real bytes"),
        ({"data.payload": "none"} | event("lie", node=1, what="stored"), "a lie needs real bytes"),
        ({"placement.vertices": [0, 1, 2, 3, 4, 5, "5"]}, "'5' is listed 2 times"),
        ({"placement.vertices": [0, 1, 2]}, "n=7 nodes, but 3 vertices are listed"),
        ({"placement": {"spread": "racks"}}, "is in no rack"),
        ({"topology.switches": [3]}, "'3' is a switch"),
        ({"noise.rho": 0.5}, "noise.rho: rho must be at least 0 and below 1/2"),
        ({"noise.rho": float("nan")}, "below 1/2"),
        ({"noise.model": "burst"}, "noise.rho: missing"),
        ({"noise": {"rho": 0.1, "fec": 255}}, "noise.fec: must be at least 0 and at most 254"),
        (
            {"noise.links": [{"link": [0, 6], "rho": 0.1}]},
            "noise.links[0]: no link joins '0' and '6'",
        ),
        ({"event": {"kind": "fail"}}, "[[double-bracket]]"),
        ({"event": [{"node": 0}]}, "event[0].kind: missing"),
        ({"event.3.node": 1}, "a position in the list from 0 to 1"),
        (event("fial"), "did you mean 'fail'?"),
        (fail(node="Paris"), "'Paris'"),
        (fail(at=5), "event[0].at: 5 has no unit"),
        (fail(rows=[0]), "event[0].rows: unknown key"),
        (fail(helpers=[1, 2, 3, 4, 5, 5]), "af takes d=6 distinct helpers, got 5"),
        (fail(helpers=[0, 1, 2, 3, 4, 5]), "'0' is the node under repair"),
        (fail(tree=[[1, 0], [5, 2]]), "do not join '2' to '0'"),
        ({"topology.source": "ring:8"} | fail(node=7), "the vertex '7' stores nothing"),
        (event("erase", node=0), "either rows"),
        (event("erase", node=0, rows=[3]), "rows 0 to 2, got 3"),
        (event("erase", node=0, fraction=1.5), "fraction: must be above 0 and at most 1"),
        (event("retrieve"), "give either via"),
        (event("retrieve", via=[0], nodes=[0, 1, 2, 2]), "k=4 distinct nodes, got 3"),
        (event("crash"), "node is missing"),
        (event("cut", link=[0]), "expected a list of two"),
        (event("lie", node=1), "event[0].what: missing"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_an_error_names_the_file_the_key_and_the_fix(tmp_path, overrides, message):
    with pytest.raises(meshmend.InputError) as raised:
        meshmend.run("paper-tree", overrides=overrides, out=tmp_path / "run")
    assert str(raised.value).startswith("paper-tree: ")
    assert message in str(raised.value)
    assert not (tmp_path / "run").exists()


def test_a_missing_table_is_named():
    with pytest.raises(meshmend.InputError, match=r"add a \[code\] table"):
        meshmend.run({"topology": {"source": "ring:5"}})


def test_a_toml_error_gives_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("[topology]\nbandwidth = 10 Gbit/s\n")
    with pytest.raises(meshmend.InputError, match=r"s\.toml: not valid TOML: .*line 2.*quotes"):
        meshmend.run(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_rate, "10 Gbit/s", 1e10),
        (parse_rate, "100Mbps", 1e8),
        (parse_rate, "125 MB/s", 1e9),
        (parse_rate, "1 KiB/s", 8192),
        (parse_time, "2.5 ms", 2_500_000),
        (parse_time, "40 µs", 40_000),
        (parse_size, "64 KiB", 65536),
        (parse_size, "1.5kB", 1500),
        (parse_size, 4096, 4096),
    ],
)
def test_quantities(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=3", 3),
        ("a=ip", "ip"),
        ("a=10 ms", "10 ms"),
        ('a=["x", 2]', ["x", 2]),
        ("a=x=y", "x=y"),
        ("a={n=1}", {"n": 1}),
    ],
)
def test_set_takes_toml_and_a_bare_word_is_a_string(text, value):
    assert parse_assignment(text) == ("a", value)


def nested(depth):
    return "[" * depth + "]" * depth


@pytest.mark.parametrize(
    "text",
    [
        ".".join(["a"] * 100_000) + " = 1",
        "[" + " . ".join(['"a\\""', "'b'"] * 50_000) + "]",
        "a = {" + ".".join(["a"] * 100_000) + " = 1}",
        *(f"sweep.axes.seed = {nested(depth)}" for depth in (98, 400, 2000)),
    ],
    ids=["key", "quoted heading", "inline", "98", "400", "2000"],
)
def test_a_file_that_is_nested_too_deeply_is_refused(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(meshmend.InputError, match=r"s\.toml: .* the limit of 100 levels"):
        meshmend.run(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "assignment",
    [f"code.n={nested(depth)}" for depth in (99, 400, 2000)] + ["a." * 2000 + "a=1"],
    ids=["99", "400", "2000", "key"],
)
def test_a_setting_that_is_nested_too_deeply_is_refused(command, assignment):
    status, _out, err = command("run", "paper-tree", "--set", assignment)
    assert (status, "the limit of 100 levels" in err, len(err) < 200) == (2, True, True)


def test_a_table_that_holds_itself_is_refused():
    code = {"family": "stack"}
    code["parts"] = [code, code]
    with pytest.raises(meshmend.InputError, match="scenario: code is nested deeper"):
        meshmend.run({"code": code})
    with pytest.raises(meshmend.InputError, match="paper-tree: code is nested deeper"):
        meshmend.run("paper-tree", overrides={"code": code})
