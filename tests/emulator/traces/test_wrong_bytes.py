"""The summary says where wrong bytes entered a corrupt operation."""

from pathlib import Path

import pytest

from tests.traced_runs import FAIL, cli, document, traced

UNGUARDED = {"fec": "off", "checksum": False}
# Vertex 3 holds the only copy that is left. Vertex 2 fetches it, and sends it on to 0.
GIVEN = [{"kind": "fail", "node": name, "at": "1 ms"} for name in "02"]


def line(*events, code=("rs", 4, 2), vertices="0123", **tables):
    return {
        "topology": {"source": "path:4"},
        "code": dict(zip(("family", "n", "k"), code, strict=True)),
        "data": {"size": 2000},
        "placement": {"vertices": list(vertices)},
        "repair": {"strategy": "ip"},
        "event": list(events),
    } | tables


def lie(vertex, what):
    return {"kind": "lie", "node": vertex, "what": what}


@pytest.fixture
def sources(tmp_path, capsys):
    """By operation: the vertices and the links that are named."""

    def call(scenario):
        traced(scenario, tmp_path)
        return {
            each["operation"]: (each["vertices"], [x["from"] + x["to"] for x in each["links"]])
            for each in document(capsys, tmp_path)["corrupt"]
        }

    return call


@pytest.mark.parametrize("what", ["stored", "relayed"])
def test_only_a_liar_on_the_plan_is_named(sources, what, tmp_path, capsys):
    assert sources(line(lie("2", what), lie("3", what), FAIL)) == {0: (["2"], [])}
    out = cli(capsys, "trace", tmp_path)[1]
    assert "wrong bytes came from the disks or the lies of vertex 2\n" in out
    assert "noise" not in out


@pytest.mark.parametrize("level", ["messages", "summary"])
def test_a_noisy_link_is_named_with_the_settings(sources, level, tmp_path, capsys):
    noise = UNGUARDED | {"links": [{"link": ["1", "2"], "rho": 0.01}]}
    assert sources(line(FAIL, noise=noise, trace={"level": level})) == {0: ([], ["21"])}
    out = cli(capsys, "trace", tmp_path)[1]
    assert "on the link 2 → 1: 10 symbols damaged, 0 corrected, 0 miscorrected" in out
    assert 'noise.fec = "off", noise.checksum = false' in out
    assert '"rho":0.01' in out


def test_a_link_whose_code_miscorrects_is_named(sources):
    noise = {"fec": 2, "checksum": False, "links": [{"link": ["1", "2"], "rho": 0.008}]}
    assert sources(line(FAIL, noise=noise, data={"size": 20_000})) == {0: ([], ["21"])}


@pytest.mark.parametrize("guard", [{}, {"model": "random", "fec": "off"}])
def test_noise_that_was_corrected_or_repeated_is_not_blamed(sources, guard, tmp_path, capsys):
    scenario = line(lie("2", "stored"), FAIL, noise={"rho": 0.001} | guard, data={"size": 8000})
    scenario["repair"]["slice"] = 200
    assert sources(scenario) == {0: (["2"], [])}
    assert document(capsys, tmp_path)["operations"][0]["damaged_symbols"] > 0


def test_a_liar_that_fails_while_its_bytes_are_on_their_way_is_named(sources):
    events = lie("2", "stored"), FAIL, {"kind": "fail", "node": "2", "at": "2.5 ms"}
    assert sources(line(*events))[0] == (["2"], [])


def test_a_node_that_was_rebuilt_wrong_spoils_the_next_repair(sources):
    events = lie("2", "relayed"), {"kind": "fail", "node": "1", "helpers": ["2", "3"]}
    found = sources(line(*events, FAIL | {"helpers": ["1", "3"]}))
    assert found == {0: (["2"], []), 1: (["1", "2"], [])}


@pytest.mark.parametrize(
    ("events", "noise", "expected"),
    [
        ([lie("3", "stored")], None, {0: (["3"], []), 1: (["3"], [])}),
        ([lie("1", "relayed")], None, {0: (["1"], [])}),
        ([], ["2", "3"], {0: ([], ["32"]), 1: ([], ["32"])}),
        ([], ["0", "1"], {0: ([], ["10"])}),
    ],
)
def test_a_node_that_was_given_has_the_sources_of_its_way(sources, events, noise, expected):
    scenario = line(*events, *GIVEN, code=("rs", 3, 1), vertices="023")
    if noise:
        scenario["noise"] = UNGUARDED | {"links": [{"link": noise, "rho": 0.01}]}
    assert sources(scenario) == expected


def test_a_liar_beyond_the_root_does_not_spoil_the_roots_own_node(sources):
    events = lie("3", "stored"), lie("1", "relayed"), *GIVEN
    found = sources(line(*events, code=("rs", 3, 1), vertices="023"))
    assert found == {0: (["1", "3"], []), 1: (["3"], [])}


def test_a_trace_of_an_earlier_release_names_its_links(capsys):
    found = document(capsys, Path(__file__).parents[2] / "stored/891bf74/corrupt")
    assert [link["from"] for link in found["corrupt"][0]["links"]] == ["1", "2", "3"]
    assert found["noise"]["noise.rho"] == 0.02
