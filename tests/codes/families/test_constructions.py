import hashlib
import itertools
from math import comb

import numpy as np
import pytest

from meshmend.codes import make_code
from meshmend.codes.algebra import linalg
from meshmend.codes.families import candidates
from meshmend.errors import ParameterError
from tests.codes.examples import (
    SMALL_CODES,
    label,
    others,
    rank_of_nodes,
    rank_profile,
    repairs,
    sent_rows,
)


@pytest.mark.parametrize("field", [256, 257])
@pytest.mark.parametrize(("family", "keys"), SMALL_CODES, ids=label)
def test_any_k_nodes_decode_and_any_d_helpers_repair(family, keys, field):
    code = make_code(family, field=field, **keys)
    assert code.generators.shape == (code.n, code.l, code.M)
    for nodes in itertools.combinations(range(code.n), code.k):
        assert rank_of_nodes(code, nodes) == code.M
    for failed in range(code.n):
        for helpers in itertools.combinations(reversed(others(code, failed)), code.d):
            if code.compulsory_helpers(failed) <= set(helpers):
                assert repairs(code, failed, helpers)


@pytest.mark.parametrize("field", [256, 257])
@pytest.mark.parametrize(("family", "keys"), SMALL_CODES[:-1], ids=label)
def test_combining_matrices_equal_the_unique_solved_ones(family, keys, field):
    code = make_code(family, field=field, **keys)
    helpers = code.choose_helpers(2, reversed(others(code, 2)))
    sent = sent_rows(code, 2, helpers)
    assert linalg.rank(sent, code.field) == code.d * code.beta
    solved = linalg.express(code.generators[2], sent, code.field)
    assert np.array_equal(np.hstack(code.combining_matrices(2, helpers)), solved)


def test_pm_msr_combines_by_the_lagrange_polynomials_of_the_helpers():
    code = make_code("pm-msr", field=257, n=8, k=4, d=6)
    failed, helpers = 3, [7, 0, 5, 1, 2, 6]
    for helper, combining in zip(helpers, code.combining_matrices(failed, helpers), strict=True):
        lagrange = np.array([1])  # in whole numbers modulo 257; node i has the point i+1
        for other in set(helpers) - {helper}:
            lagrange = np.convolve(lagrange, [-other - 1, 1]) * pow(helper - other, -1, 257) % 257
        expected = (lagrange[0::2] + (failed + 1) * lagrange[1::2]) % 257
        assert combining[:, 0].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("moulin", {"n": 7, "k": 4, "d": 6, "s": 4}),
        ("moulin", {"n": 7, "k": 4, "d": 6, "s": 5}),
        ("cascade", {"n": 7, "k": 4, "d": 6, "mu": 3}),
        ("cascade", {"n": 7, "k": 4, "d": 6, "mu": 4}),
        ("cascade", {"n": 8, "k": 4, "d": 7, "mu": 4}),  # the first to need the signatures
        ("determinant", {"n": 7, "k": 6, "m": 4}),
    ],
    ids=label,
)
def test_signs_of_deep_codes_hold_over_an_odd_prime(family, keys):
    code = make_code(family, field=257, **keys)
    assert rank_of_nodes(code, range(code.n - code.k, code.n)) == code.M
    assert all(repairs(code, failed, others(code, failed)) for failed in (0, code.n - 1))


def test_every_choice_on_up_to_six_nodes_is_a_code_of_the_listed_sizes():
    for k, n in itertools.combinations(range(1, 7), 2):
        for shape in (shape for shape in candidates(n, k) if shape.M <= 500):
            code = make_code(shape.family, **shape.parameters)
            assert code.generators.shape == (n, shape.l, shape.M), shape
            assert code.helper_matrix(0, 1).shape == (shape.beta, shape.l), shape
            assert rank_of_nodes(code, range(n - k, n)) == shape.M, shape
            assert repairs(code, 1, code.choose_helpers(1, others(code, 1))), shape


@pytest.mark.parametrize(
    ("family", "keys", "sent", "digest"),
    [
        ("pm-msr", {"k": 4, "d": 6}, "dc", "282237186d58b9f5"),
        ("gpm", {"k": 5, "t": 3}, "a539db", "7d2a20131b212c76"),
        ("moulin", {"k": 5, "d": 6, "s": 4}, "041b1a8d3cb7", "a0f4b8b6debbaff0"),
        ("determinant", {"k": 6, "m": 3}, "7aa0d3e68b69", "57f07cd271d6d325"),
        ("pm-mbr", {"k": 5, "d": 6}, "bc", "7bbfc6dff4a82ced"),
        ("polygonal", {"k": 5}, "78", "16aa661373de692f"),
    ],
    ids=label,
)
def test_vectors_of_the_papers_families(family, keys, sent, digest):
    code = make_code(family, n=7, **keys)
    stored = code.encode(bytes(range(1, code.M + 1)))
    assert hashlib.sha256(b"".join(stored)).hexdigest().startswith(digest)
    assert code.helper_message(6, 0, stored[6])[:6].hex() == sent


@pytest.mark.parametrize(
    ("family", "keys", "last_node", "sent"),
    [
        (
            "cascade",
            {"n": 7, "k": 5, "d": 6, "mu": 3},
            "0a1514e4e8e71431203681e5147f4b5d9c7ef77f4f264ecd8643",
            "3a1d176fb92f20def0a800",
        ),
        (
            "cascade",
            {"n": 6, "k": 3, "d": 5, "mu": 3},
            "491285b2db77289023be1eb3ca15f4c390f69aebbc6fff4e9281b4",
            "e1b8facd7ff339b326",
        ),
        ("clay", {"n": 7, "k": 4, "d": 5}, "e8aa78b97be70da46e4efb72e3d5c71c", "6e4efb72e3d5c71c"),
        (
            "ye-barg",
            {"n": 4, "k": 2, "d": 3},
            "31d7d93cb1dd273cb32ad03235242a40",
            "800afe00860efa72",
        ),
        ("layered", {"n": 5, "k": 4, "w": 3}, "0303071f0307", "031f03"),
    ],
    ids=label,
)
def test_vectors_of_the_other_families(family, keys, last_node, sent):
    code = make_code(family, **keys)
    stored = code.encode(bytes(range(1, code.M + 1)))[-1]
    assert stored.hex() == last_node
    assert code.helper_message(code.n - 1, 1, stored).hex() == sent


@pytest.mark.parametrize(("n", "k"), [(7, 3), (7, 4), (7, 5), (7, 6)])
def test_rank_profiles_follow_the_closed_forms(n, k):
    for shape in (shape for shape in candidates(n, k) if shape.M <= 400):
        keys, d = shape.parameters, shape.d
        mode = keys.get("mu") or keys.get("m") or keys.get("s", keys.get("w", 1)) - 1
        expected = [
            min(e * shape.beta, shape.l - (comb(d - e, mode) if mode else 0))
            for e in range(1, d + 1)
        ]
        code = make_code(shape.family, **keys)
        helpers = code.choose_helpers(3, reversed(others(code, 3)))
        assert rank_profile(code, 3, helpers) == expected, shape


@pytest.mark.parametrize(
    ("family", "keys"),
    [("pm-msr", {"n": 11, "k": 6, "d": 10}), ("rs", {"n": 20, "k": 10})],
    ids=label,
)
def test_every_set_decodes_where_the_usual_points_lose_data(family, keys):
    code = make_code(family, **keys)
    sets = np.array(list(itertools.combinations(range(code.n), code.k)))
    # Gaussian elimination on all the sets at once: none may run out of pivots.
    field = code.field
    work = code.generators[sets].reshape(len(sets), code.M, code.M)
    while work.shape[1]:
        assert work[:, :, 0].any(axis=1).all()
        every, found = np.arange(len(work)), (work[:, :, 0] != 0).argmax(axis=1)
        pivot = work[every, found]
        work[every, found] = work[:, 0]
        pivot = field.multiply(pivot[:, 1:], field.reciprocal(pivot[:, :1]))
        work = work[:, 1:, 1:] ^ field.multiply(work[:, 1:, :1], pivot[:, None])


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("rs", {"k": 3}),
        ("pm-msr", {"k": 4, "d": 6}),
        ("pm-mbr", {"k": 3, "d": 5}),
        ("moulin", {"k": 3, "d": 4, "s": 3}),
        ("cascade", {"k": 3, "d": 4, "mu": 3}),
        ("determinant", {"k": 3, "m": 2}),
    ],
    ids=label,
)
def test_the_last_of_256_nodes_has_the_point_zero_and_works(family, keys):
    code = make_code(family, n=256, **keys)
    assert rank_of_nodes(code, range(256 - code.k, 256)) == code.M
    assert repairs(code, 255, range(code.d))
    assert repairs(code, 0, range(256 - code.d, 256))


@pytest.mark.parametrize(("n", "k", "t"), [(16, 5, 3), (14, 7, 3), (14, 7, 4), (14, 9, 3)])
def test_gpm_vectors_from_tables_and_search_serve_all_their_nodes(n, k, t):
    code, draws = make_code("gpm", n=n, k=k, t=t), np.random.default_rng(1)
    for _ in range(25):
        failed, *helpers = draws.permutation(n)[: code.d + 1].tolist()
        assert rank_of_nodes(code, helpers[:k]) == code.M
        assert repairs(code, failed, helpers)


def test_gpm_search_finds_the_same_vectors_each_time():
    first, second = (make_code("gpm", n=13, k=9, t=3).generators for _ in range(2))
    assert np.array_equal(first, second)


def test_clay_repairs_exactly_with_its_compulsory_helpers():
    code, repaired = make_code("clay", n=7, k=3, d=5), 0
    for failed in range(7):
        for helpers in itertools.combinations(others(code, failed), 5):
            possible = linalg.express(code.generators[failed], sent_rows(code, failed, helpers))
            assert (possible is not None) == (code.compulsory_helpers(failed) <= set(helpers))
            repaired += possible is not None
    assert repaired == 30
    with pytest.raises(ParameterError, match=r"compulsory helpers \[1, 2\]; add \[1\]"):
        code.combining_matrices(0, [2, 3, 4, 5, 6])


def test_clay_of_a_production_size_repairs():
    code = make_code("clay", n=14, k=10, d=13)
    assert (code.l, code.beta, code.M) == (256, 64, 2560)
    assert repairs(code, 12, others(code, 12))
