import itertools
import pickle

import numpy as np
import pytest

from meshmend.codes import custom_code, make_code, save_code
from meshmend.errors import InputError, ParameterError
from tests.codes.examples import others, petersen, repaired, ways_as_lists, zigzag

DATA = np.random.default_rng(0).bytes(121)
ONE = [[1]]
RS = make_code("rs", n=5, k=2).generators
LRC = make_code("lrc", k=4, groups=2, globals=1).generators


def first_two(failed, available):
    return dict.fromkeys(available[:2], ONE)


@pytest.mark.parametrize(
    ("build", "sizes", "downloads"),
    [(zigzag, (3, 4, 4), [8, 8, 8, 12, 12]), (petersen, (5, 3, 1), [3] * 10)],
)
def test_known_codes_repair_with_no_padding(build, sizes, downloads, tmp_path):
    save_code(build(), tmp_path / "x.npz")
    for code in (pickle.loads(pickle.dumps(build())), make_code("custom", file=tmp_path / "x.npz")):
        stored = code.encode(DATA)
        assert (code.k, code.d, code.beta) == sizes
        for failed in range(code.n):
            helpers = code.choose_helpers(failed, others(code, failed))
            assert repaired(code, stored, failed, helpers) == stored[failed]
            sent = sum(len(code.helper_matrix(helper, failed, helpers)) for helper in helpers)
            assert sent == downloads[failed]
        for nodes in itertools.combinations(range(code.n), code.k):
            assert code.decode({node: stored[node] for node in nodes}, len(DATA)) == DATA


def test_generators_alone_repair_from_nodes_that_suffice(tmp_path):
    np.savez(tmp_path / "x.npz", generators=LRC)
    for code in (custom_code(LRC), make_code("custom", file=tmp_path / "x.npz")):
        stored = code.encode(DATA)
        assert (code.k, code.d, code.repairs(0), code.regenerating) == (4, 4, [], False)
        assert code.choose_helpers(0, [2, 4, 3, 1, 6]) == (4, 1)
        assert repaired(code, stored, 0, [4, 1]) == stored[0]


def test_ways_may_be_a_list_or_a_mapping_and_a_single_way_needs_no_list():
    way = {1: ONE, 2: ONE}
    for repairs in ({0: way}, {0: [way | {3: []}]}, [way, [], None, {}, ()]):
        assert ways_as_lists(custom_code(RS, repairs=repairs)) == [[way], [], [], [], []]


def test_a_message_depends_on_the_way_and_the_cheapest_is_chosen():
    ways = [{1: [[2]], 2: ONE, 3: ONE}, {1: [[3]], 2: ONE}, {1: [[4], [5]], 4: ONE}]
    code = custom_code(RS, repairs={0: ways})
    stored = code.encode(DATA)
    assert (code.d, code.beta, code.choose_helpers(0, [3, 2, 1])) == (3, 2, (2, 1))
    for way in ways:
        assert code.helper_matrix(1, 0, way).tolist() == way[1]
        assert repaired(code, stored, 0, list(way)) == stored[0]
    assert repaired(code, stored, 0, [4, 3, 2, 1]) == stored[0]
    with pytest.raises(InputError, match="pass helpers="):
        code.helper_message(1, 0, stored[1])


def test_a_function_is_asked_until_every_way_is_known():
    code = pickle.loads(pickle.dumps(custom_code(RS, repairs=first_two)))
    for failed in range(5):
        pairs = list(itertools.combinations(others(code, failed), 2))
        assert sorted(map(tuple, code.repairs(failed))) == pairs


@pytest.mark.parametrize(
    "otherwise",
    [
        lambda available: None,
        lambda available: [{}],
        lambda available: {available[0]: ONE},
        lambda available: {1: ONE, 2: ONE},
        lambda available: available[9],
        lambda available: available.index(9),
    ],
)
def test_a_function_may_have_no_way_from_fewer_nodes(otherwise):
    def repairs(failed, available):
        if failed:
            return []
        return first_two(failed, available) if len(available) == 4 else otherwise(available)

    assert ways_as_lists(custom_code(RS, repairs=repairs))[0] == [{1: ONE, 2: ONE}]


def test_a_function_with_too_many_ways_is_refused(monkeypatch):
    monkeypatch.setattr("meshmend.codes.custom_ways.MAX_CALLS", 10)
    with pytest.raises(ParameterError, match="over 10 calls"):
        custom_code(RS, repairs=first_two)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"repairs": {3: [{0: ONE, 1: ONE}, {0: ONE}]}}, r"way 1 of node 3, .* \[0\], does not"),
        ({"repairs": {3: {3: ONE}}}, "way 0 of node 3 has that node as a helper"),
        ({"repairs": {3: {5: ONE}}}, "way 0 of node 3 names the node 5"),
        ({"repairs": {"3": []}}, "names the node '3'"),
        ({"repairs": {3: {0: [1]}}}, r"way 0 of node 3: helper 0's matrix has the shape \(1,\)"),
        ({"repairs": {3: {0: [[256]]}}}, "way 0 of node 3: .* is 256"),
        ({"repairs": {3: [0, 1]}}, "way 0 of node 3 must be"),
        ({"repairs": {3: [{}]}}, "no helper"),
        ({"repairs": [[]] * 4}, "each of the 5 nodes"),
        ({"repairs": lambda failed, nodes: {nodes[0]: ONE}}, "way 0 of node 0"),
        ({"repairs": lambda failed, nodes: {failed: ONE}}, "way 0 of node 0"),
        ({"repairs": lambda failed, nodes: nodes[9]}, "raised IndexError"),
        ({"repairs": {}, "helper_matrices": [ONE] * 5}, "keep one"),
        ({"helper_matrices": [ONE] * 5, "k": 2}, "no d is given"),
        ({"compulsory": np.eye(5)}, "goes with helper_matrices"),
        ({"k": 1}, r"k >= ceil\(M/l\) = 2"),
        ({"d": 3}, "d=2 helpers, got d=3"),
        ({"generators": LRC[:, :, :], "k": 4, "d": 2}, "d=4 helpers"),
        ({"generators": RS[[0, 0, 0, 1, 1]], "k": 3}, "cannot decode.* leave k out"),
        ({"generators": RS[[0, 0, 0]]}, "rank 1, not M=2"),
        ({"generators": RS[[0, 0, 1]]}, "cannot rebuild node 2"),
        ({"generators": RS[:2]}, "one can be lost"),
        ({"generators": [*RS, [[0, 0]]]}, r"\[5\] are all zero"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ParameterError, match=message):
        custom_code(**{"generators": RS} | arguments)


@pytest.mark.parametrize(
    ("index", "rows", "message"),
    [
        ([[0, 0, 1]], [[1], [1]], "must have the shape"),
        ([[0, 0, 1.5]], ONE, "whole numbers"),
        ([[0, 0, np.inf]], ONE, "whole numbers"),
        ([[0, 1, 1]], ONE, "no way 0"),
        ([[7, 0, 1]], ONE, "names the node 7"),
        ([[0, 0, 1]], [[1, 1]], "l=1 entries"),
        ([[0, 0, 1]], [[300]], "repair_rows.* is 300"),
        ([[0, 0, 1]], ONE, "way 0 of node 0"),
    ],
)
def test_bad_ways_in_a_file_are_refused_by_name(index, rows, message, tmp_path):
    np.savez(tmp_path / "x.npz", generators=RS, repair_index=index, repair_rows=rows)
    with pytest.raises(ParameterError, match=f"x.npz: .*{message}"):
        make_code("custom", file=tmp_path / "x.npz")
