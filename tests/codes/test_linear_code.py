import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest

from meshmend.codes import make_code
from meshmend.codes.algebra import linalg
from meshmend.errors import InputError, ParameterError
from tests.codes.examples import SMALL_CODES, label, others, rank_of_nodes, repairs

EVERY_FAMILY = pytest.mark.parametrize(("family", "keys"), SMALL_CODES, ids=label)


@EVERY_FAMILY
def test_bytes_of_any_length_are_repaired_and_decoded(family, keys):
    code, draws = make_code(family, **keys), np.random.default_rng(0)
    lengths = (0, 1, code.M - 1, code.M, code.M + 1, 5000)
    for data in (b"a\0\0", *map(draws.bytes, lengths)):
        stored = code.encode(data)
        assert {len(content) for content in stored} == {code.l * -(-len(data) // code.M)}
        failed, *rest = draws.permutation(code.n).tolist()
        helpers = code.choose_helpers(failed, rest)
        messages = {h: code.helper_message(h, failed, stored[h], helpers) for h in helpers}
        assert code.repair(failed, messages) == stored[failed]
        assert code.decode({node: stored[node] for node in rest}, len(data)) == data


def test_the_message_is_contiguous_rows_padded_with_zeros():
    assert make_code("rs", n=5, k=3).encode(b"abcdefg")[:3] == [b"abc", b"def", b"g\0\0"]


@EVERY_FAMILY
def test_retrieval_sends_m_independent_rows(family, keys):
    code = make_code(family, **keys)
    nodes = np.random.default_rng(2).permutation(code.n).tolist()
    nodes.insert(1, nodes[0])
    matrices = code.retrieval_matrices(nodes)
    rows = [code.field.matmul(m, code.generators[i]) for m, i in zip(matrices, nodes, strict=True)]
    assert len(np.vstack(rows)) == linalg.rank(np.vstack(rows)) == code.M
    assert [len(matrix) for matrix in matrices[:2]] == [code.l, 0]


@pytest.mark.parametrize(
    ("family", "keys", "heights"),
    [
        ("pm-mbr", {"d": 6}, [6, 5, 4, 3, 2]),
        ("polygonal", {}, [6, 5, 4, 3, 2]),
        ("moulin", {"d": 6, "s": 4}, [26, 26, 26, 25, 22]),
    ],
)
def test_farther_nodes_send_less_in_a_retrieval(family, keys, heights):
    matrices = make_code(family, n=7, k=5, **keys).retrieval_matrices([5, 4, 3, 2, 1])
    assert [len(matrix) for matrix in matrices] == heights


def test_pm_mbr_retrieval_evaluates_at_the_contacted_nodes_points():
    matrices = make_code("pm-mbr", n=5, k=2, d=3).retrieval_matrices([3, 1])
    assert matrices[0].tolist() == [[1, 4, 16], [1, 2, 4], [1, 1, 1]]
    assert matrices[1].tolist() == [[1, 2, 4], [1, 1, 1]]


@EVERY_FAMILY
def test_a_code_survives_pickling_and_rebuilding_from_its_parameters(family, keys):
    code = make_code(family, **keys)
    helpers = code.choose_helpers(0, others(code, 0))
    assert repairs(code, 0, helpers)
    for twin in (pickle.loads(pickle.dumps(code)), make_code(family, **code.parameters)):
        assert twin.encode(b"same bytes" * 30) == code.encode(b"same bytes" * 30)
        assert repairs(twin, 0, helpers)


def test_a_code_cannot_be_changed():
    code = make_code("pm-mbr", n=5, k=2, d=3)
    for matrix in (
        code.generators,
        code.helper_matrix(1, 0),
        *code.combining_matrices(0, [1, 2, 3]),
    ):
        with pytest.raises(ValueError, match="read-only"):
            matrix[0] = 0
    with pytest.raises(AttributeError):
        code.d = 4


def test_a_stack_lists_each_copy_of_nested_parts():
    inner = {"family": "stack", "parts": [{"family": "rs"}, {"family": "pm-mbr", "d": 4}]}
    code = make_code("stack", parts=[{"family": "rs", "n": 5, "k": 3}, inner | {"copies": 2}])
    assert [(part.code.family, part.rows, part.symbols) for part in code.parts] == [
        ("rs", range(1), range(3)),
        ("rs", range(1, 2), range(3, 6)),
        ("pm-mbr", range(2, 6), range(6, 15)),
        ("rs", range(6, 7), range(15, 18)),
        ("pm-mbr", range(7, 11), range(18, 27)),
    ]
    assert code.parts[2].code is code.parts[4].code
    assert (code.d, code.l, code.beta, code.M) == (4, 11, 5, 27)


def test_later_helpers_of_a_stack_send_less():
    parts = [
        {"family": "cascade", "d": 4, "mu": 3, "copies": 2},
        {"family": "cascade", "d": 3, "mu": 3, "copies": 8},
    ]
    code, helpers = make_code("stack", n=5, k=3, parts=parts), [1, 3, 4, 2]
    stored = code.encode(bytes(code.M))
    assert [len(code.helper_message(h, 0, stored[h], helpers)) for h in helpers] == [16, 16, 16, 8]
    with pytest.raises(InputError, match="pass helpers="):
        code.helper_message(1, 0, stored[1])


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda code, _: code.retrieval_matrices([0, 1, 1]), "k=3 distinct nodes"),
        (lambda code, s: code.decode({0: s[0], 1: s[1]}, 60), "k=3 distinct nodes"),
        (lambda code, s: code.decode({0: s[0], 1: s[1], 2: s[2][:-2]}, 60), "from node 2"),
        (lambda code, s: code.decode(dict(enumerate(s)), 61), "from 55 to 60 bytes"),
        (lambda code, s: code.decode({0: s[0], 1: s[1], -1: s[5]}, 60), "nodes 0 to 5"),
        (lambda code, s: code.repair(0, {1: s[1], 2: s[2]}), "d=4 helpers"),
        (lambda code, s: code.helper_message(1, 1, s[1]), "differ"),
        (lambda code, s: code.helper_message(1, 0, s[1][1:]), "not 2 rows"),
        (lambda code, _: code.combining_matrices(0, [1, 2, 3, 3]), "differ"),
        (lambda code, _: code.combining_matrices(0, [1, 2, 3, 4, 5]), "leave out 1"),
        (lambda code, _: code.encode("text"), "expected bytes"),
    ],
)
def test_misuse_is_refused(misuse, message):
    code = make_code("pm-msr", n=6, k=3, d=4)
    with pytest.raises(InputError, match=message):
        misuse(code, code.encode(bytes(60)))


def test_only_the_byte_field_carries_bytes():
    with pytest.raises(InputError, match=r"not of GF\(257\)"):
        make_code("rs", n=4, k=2, field=257).encode(b"x")
    with pytest.raises(ParameterError, match="nodes 0 to 3"):
        make_code("rs", n=4, k=2).compulsory_helpers(4)


def test_using_a_code_imports_neither_galois_nor_other_families():
    script = (
        "import sys; from meshmend.codes import make_code;"
        "make_code('pm-msr', n=5, k=3, d=4).encode(b'x');"
        "print([name for name in sys.modules if name == 'galois' or '.families.' in name])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "['meshmend.codes.families.pm_msr']"


@EVERY_FAMILY
def test_a_regenerating_code_has_the_one_way_of_its_chosen_helpers(family, keys):
    code = make_code(family, **keys)
    offered = others(code, 1)[::-1]
    (way,) = code.repairs(1, offered)
    assert (code.regenerating, code.any_k_decode) == (True, True)
    assert tuple(way) == code.choose_helpers(1, offered)
    assert all(np.array_equal(way[helper], code.helper_matrix(helper, 1)) for helper in way)
    assert code.repairs(1, offered[: code.d - 1]) == []
    for needed in code.compulsory_helpers(1):
        assert code.repairs(1, set(offered) - {needed}) == []


@EVERY_FAMILY
def test_the_short_cuts_agree_with_ranks(family, keys):
    code = make_code(family, **keys)
    for size in (0, code.k - 1, code.k):
        for nodes in itertools.combinations(range(code.n - 1), size):
            rank = rank_of_nodes(code, nodes)
            assert code.decodes(nodes) == (rank == code.M)
            assert code.determines(nodes, [0]) == (rank == rank_of_nodes(code, [0, *nodes]))
