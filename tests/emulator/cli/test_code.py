import json

import numpy as np
import pytest

from meshmend.codes import make_code


@pytest.fixture
def code(command):
    def run(*arguments, status=0):
        ended, out, err = command("code", *" ".join(arguments).split())
        assert ended == status
        return json.loads(out) if "--json" in arguments else out + err

    return run


def test_the_papers_moulin_example(code):
    found = code("moulin n=7 k=5 d=6 s=4", "--json")
    head = {"format": 1, "family": "moulin", "n": 7, "k": 5, "d": 6, "l": 26, "beta": 11, "M": 125}
    assert head.items() <= found.items()
    assert (found["point"], found["cut_set_bound"]) == ("interior", 126)
    assert found["storage_overhead"] == 7 * 26 / 125
    assert found["rank_profile"] == [11, 22, 25, 26, 26, 26]
    assert found["subtrees"][0]["lemma_claimed"] is None
    three = {"af": 33, "ip": 26, "rank": 25, "lemma_claimed": 22, "lemma_proved": 21}
    assert found["subtrees"][2] == {"helpers": 3, "corollary_claimed": 13, **three}
    assert found["retrieval"][1] == {"nodes": 2, "lemma_claimed": 48, "needed": 47}
    passed = {"passed": True, "exhaustive": True, "failure": None}
    assert found["checks"]["retrieval"] == {"checked": 21, "cases": 21, **passed}
    assert found["checks"]["repair"] == {"checked": 7, "cases": 7, **passed}


def test_the_partial_repair_bound_of_an_mbr_code(code):
    # With g of 6 rows lost, the sum over i < 5 of min(6, (6-i) + (6-g)).
    found = code("pm-mbr n=7 k=5 d=6", "--json")
    assert found["partial_repair_bounds"] == [30, 30, 29, 27, 24, 20]
    assert found["point"] == "MBR"


def test_clay_downloads_what_ceph_documents(code):
    shown = code("clay n=12 k=8 d=11")
    assert "2.75 node sizes" in shown
    assert "MSR; M = 512 meets" in shown


def test_a_stack_is_costed_part_by_part(code):
    parts = 'parts=[{family="cascade",d=6,mu=1},{family="cascade",d=6,mu=5}]'
    assert code("stack n=7 k=5", parts, "--json")["rank_profile"] == [17, 34, 35, 36, 37, 38]
    parts = 'parts=[{family="cascade",d=4,mu=3,copies=2},{family="rs",copies=8}]'
    found = code("stack n=5 k=3", parts, "--json")
    assert (found["downloads"], found["point"]) == ([16, 16, 16, 8], "MSR")


@pytest.mark.parametrize("order", [2, 257])
def test_another_field_is_checked(code, order):
    shown = code(f"layered n=5 k=4 w=3 field={order}")
    assert f"layered w=3 over GF({order})" in shown
    assert shown.count("passed, exhaustive") == 2


def test_a_sampled_check_says_so(code, monkeypatch):
    monkeypatch.setattr("meshmend.codes.checks._BUDGET", 10**9)
    assert code("rs n=200 k=20").count("passed, sampled") == 2
    found = code("rs n=200 k=20", "--json")["checks"]["repair"]
    assert not found["exhaustive"]
    assert 0 < found["checked"] < found["cases"]


def test_a_failed_check_names_the_nodes_and_exits_1(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = make_code("rs", n=4, k=2).generators[[0, 1, 2, 2]]
    np.savez("x.npz", generators=stored, helper_matrices=np.ones((4, 1, 1)), k=2, d=2)
    shown = code("custom file=x.npz", status=1)
    assert "FAILED: nodes [2, 3] cannot decode" in shown
    assert "FAILED: helpers [2, 3] cannot repair node 0" in shown
    found = code("custom file=x.npz", "--json", status=1)
    assert found["checks"]["retrieval"]["failure"]["nodes"] == [2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rs n=7 k", "expected KEY=VALUE"),
        ("rs n=7 k=4 k=3", "k is given twice"),
        ("rs n=7 k=four", "k must be a whole number"),
        ("rs n=7 k=4 family=rs", "unknown key 'family'"),
        ("stack n=7 k=4 parts=[{family=rs}]", "not a TOML list"),
        ("clai n=7 k=4", "did you mean 'clay'"),
        ("custom file=1.5", "1.5: no such file"),
    ],
)
def test_bad_input_exits_2(code, arguments, message):
    assert message in code(arguments, status=2)
