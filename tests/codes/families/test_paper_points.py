"""`pm-msr` with `points` is the construction of the paper's section III-A."""

import itertools
import json

import numpy as np
import pytest

import meshmend
from meshmend.codes import checks, make_code, save_code
from meshmend.errors import ParameterError
from tests.codes.field_oracle import field, lagrange, paper_column_of_u
from tests.running import in_order, symbols

POINTS = [9, 200, 0, 77, 1, 255, 31]
CODE = {"family": "pm-msr", "n": 7, "k": 4, "d": 6, "points": POINTS}


def test_a_node_stores_phi_s1_plus_lambda_phi_s2():
    message = field()(np.random.default_rng(1).integers(0, 256, 12))
    s1, s2 = field().Zeros((3, 3)), field().Zeros((3, 3))
    upper = itertools.combinations_with_replacement(range(3), 2)
    for place, (row, column) in enumerate(upper):
        s1[row, column] = s1[column, row] = message[place]
        s2[row, column] = s2[column, row] = message[6 + place]
    stored = make_code(**CODE).encode(bytes(message.tolist()))
    for point, content in zip(field()(POINTS), stored, strict=True):
        phi = point ** np.arange(3)
        assert list(content) == (phi @ s1 + point**3 * (phi @ s2)).tolist()


def test_the_command_prints_the_lagrange_polynomials_and_the_papers_u(command):
    keys = "n=7", "k=4", "d=6", f"points={POINTS}"
    out = command("code", "pm-msr", *keys, "--repair", 1, "--helpers", "6,0,2,5,3,4", "--json")[1]
    repair = json.loads(out)["repair"]
    assert (repair["failed"], repair["points"]) == (1, POINTS)
    assert [helper["node"] for helper in repair["helpers"]] == [6, 0, 2, 5, 3, 4]
    at = [point for point in POINTS if point != 200]
    for helper in repair["helpers"]:
        own = POINTS[helper["node"]]
        assert helper["sends"] == [(field()(200) ** np.arange(3)).tolist()]
        assert helper["lagrange"] == lagrange(own, at).tolist()
        assert helper["U"] == paper_column_of_u(200, own, at)[:, None].tolist()


def test_the_columns_of_u_on_the_points_1_to_7(command):
    keys = "n=7", "k=3", "d=4", "points=[1,2,3,4,5,6,7]"
    lines = command("code", "pm-msr", *keys, "--repair", 0, "--helpers", "1,2,3,6")[1].splitlines()
    columns = [line[-5:] for line in lines if line.startswith("  columns of U")]
    assert columns == ["a4 a6", "a2 46", "69 00", "6e e0"]


@pytest.mark.parametrize("order", [256, 257])
def test_every_k_nodes_decode_and_every_d_repair(order):
    code = make_code("pm-msr", n=8, k=3, d=4, points=range(8), field=order)
    for check in (checks.check_retrieval(code), checks.check_repair(code)):
        assert (check.passed, check.exhaustive) == (True, True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"points": [1, 2, 3, 4, 5, 7, 24]}, "7 and 24 are equal .* replace 24 .* such as 6"),
        ({"points": [1, 2, 3, 4, 5, 6, 2]}, "has 2 twice"),
        ({"points": [1, 2, 3]}, "n=7 field elements, one for each node; got 3"),
        ({"points": [[1]] * 7}, "got a nested list"),
        ({"points": [1, 2, 3, 4, 5, 6, 256]}, r"points\[6\] is 256"),
        ({"points": "1,2"}, "must be a list"),
        ({"k": 3}, "needs d = 2k-2 = 4, got d=6; change d, or leave points out"),
        # 255 / gcd(15, 255) powers, and 0.
        ({"n": 31, "k": 16, "d": 30, "points": range(31)}, "only 18 points .* leave points out"),
        ({"family": "pm-mbr"}, "unknown key 'points'"),
    ],
)
def test_points_that_make_no_code_are_refused(keys, words):
    with pytest.raises(ParameterError, match=words):
        make_code(**CODE | keys)


def test_the_points_last_through_a_saved_scenario_and_a_code_file(tmp_path):
    code = make_code(**CODE | {"points": np.array(POINTS)})
    scenario = in_order("tree:2,2", CODE) | {"code": code}
    assert symbols(meshmend.run(scenario, out=tmp_path / "first").operations)
    meshmend.run(tmp_path / "first", out=tmp_path / "again")
    meshmend.run(scenario | {"code": make_code("pm-msr", n=7, k=4, d=6)}, out=tmp_path / "usual")
    first, again, usual = (
        (tmp_path / name / "trace.jsonl").read_bytes() for name in ("first", "again", "usual")
    )
    assert first == again != usual
    save_code(code, tmp_path / "code.npz")
    assert np.array_equal(
        make_code("custom", file=tmp_path / "code.npz").generators, code.generators
    )
