import json
from pathlib import Path

import pytest

from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import Source


def test_json_holds_counts_units_warnings_and_both_directions(tmp_path, command):
    (tmp_path / "net.txt").write_text("a b 3\nb a 5\nc d 1\n")
    keys = "--set", "topology.latency_column=3", "--set", "bandwidth=2Gbps"
    status, out, err = command("topology", tmp_path / "net.txt", "--json", *keys)
    document = json.loads(out)
    assert status == 0
    assert [document[key] for key in ("format", "nodes", "edges", "components")] == [1, 4, 2, 2]
    assert document["units"]["bandwidth"] == "bit/s"
    assert document["links"][0] == {
        "from": "a",
        "to": "b",
        "bandwidth": 2e9,
        "latency": 0.003,
        "cost": None,
        "back": {"bandwidth": 2e9, "latency": 0.005, "cost": None},
    }
    assert err.splitlines() == [f"warning: {warning}" for warning in document["warnings"]]
    assert "disconnected" in err


def test_names_reach_the_terminal_as_text(tmp_path, command):
    (tmp_path / "net.txt").write_text("[red]a \x1b[2Jb\n")
    status, out, _ = command("topology", tmp_path / "net.txt")
    assert status == 0
    assert "[red]a" in out
    assert "\\x1b[2Jb" in out
    assert "\x1b" not in out


def test_the_terminal_shows_disks_racks_and_sites(tmp_path, command):
    (tmp_path / "racks").write_text("a /x/r1\nb /x/r2\nc /y/r3\n")
    _, out, _ = command("topology", tmp_path / "racks", "--set", "disks=4")
    shown = " ".join(out.split())
    assert "hosts 3: a, b, c disks 12, 4 in each host" in shown
    assert "racks 3: r1, r2, r3 sites 2: x, y" in shown


def test_the_seed_can_be_set(command):
    outputs = [
        command("topology", "regular:12,3", "--json", "--set", f"seed={n}")[1] for n in (1, 2)
    ]
    assert command("topology", "regular:12,3", "--json")[1] == outputs[0] != outputs[1]


@pytest.mark.parametrize("source", ["erdos-renyi:30,0.3", "regular:12,3", "geometric:20,0.5"])
@pytest.mark.parametrize("seed", [{}, {"seed": 7}])
def test_a_random_graph_is_the_one_that_a_run_with_this_seed_gets(command, source, seed):
    scenario = {"topology": {"source": source}, "code": {"family": "rs", "n": 3, "k": 2}} | seed
    network = prepare(Source(scenario, Path(), "scenario")).topology.network
    keys = [f"--set={key}={value}" for key, value in seed.items()]
    shown = json.loads(command("topology", source, "--json", *keys)[1])
    assert [(link["from"], link["to"]) for link in shown["links"]] == list(network.edges())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.gml"], "does not exist"),
        (["ring:3", "--set", "latncy=1ms"], "latency"),
        (["ring:3", "--set", "seed=x"], "whole number"),
    ],
)
def test_bad_input_exits_2(command, arguments, words):
    status, out, err = command("topology", *arguments, "--json")
    assert (status, out) == (2, "")
    assert words in err
