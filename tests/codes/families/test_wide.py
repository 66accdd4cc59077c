import pickle

import pytest

from meshmend.codes import families, make_code, save_code
from meshmend.codes.algebra.field import GF256
from meshmend.codes.factory import make_without_matrices
from meshmend.codes.families import wide
from meshmend.errors import ParameterError

CLAY = {"n": 20, "k": 16, "d": 19}


def test_a_wide_clay_code_knows_its_sizes_and_helpers():
    code = pickle.loads(pickle.dumps(make_without_matrices("clay", **CLAY)))
    assert (code.has_matrices, code.l, code.beta, code.M) == (False, 4**5, 4**4, 16 * 4**5)
    assert (code.compulsory_helpers(5), code.rows_read(5)) == ({4, 6, 7}, 4**4)
    assert code.choose_helpers(0, range(1, 20)) == tuple(range(1, 20))
    assert [code.decodes(range(count)) for count in (15, 16)] == [False, True]
    assert [code.determines(range(count), [19]) for count in (15, 16)] == [False, True]
    assert [part.code for part in code.parts] == [code]


@pytest.mark.parametrize(
    "use",
    [
        lambda code, _: code.generators,
        lambda code, _: code.encode(b"x"),
        lambda code, _: code.repairs(0),
        lambda code, _: code.helper_matrix(1, 0),
        lambda code, _: code.combining_matrices(0, range(1, 20)),
        lambda code, _: code.retrieval_matrices(range(20)),
        lambda code, folder: save_code(code, folder / "x.npz"),
    ],
)
def test_what_needs_a_matrix_is_refused(use, tmp_path):
    with pytest.raises(ParameterError, match="has no matrices"):
        use(make_without_matrices("clay", **CLAY), tmp_path)


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("clay", CLAY),
        ("ye-barg", {"n": 16, "k": 8, "d": 9}),
        ("pm-msr", {"n": 200, "k": 80, "d": 158}),
        ("gpm", {"n": 200, "k": 80, "t": 2}),
        ("cascade", {"n": 12, "k": 8, "d": 11, "mu": 8}),
        ("moulin", {"n": 12, "k": 8, "d": 11, "s": 9}),
    ],
)
def test_make_code_refuses_a_wide_code_and_says_what_runs_it(family, keys):
    with pytest.raises(ParameterError, match=r'size limit.*payload = "none" can run it'):
        make_code(family, **keys)
    assert not make_without_matrices(family, **keys).has_matrices


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("ye-barg", {"n": 17, "k": 8, "d": 9}),
        ("cascade", {"n": 12, "k": 8, "d": 11, "mu": 7}),
        ("stack", {"parts": [{"family": "clay", **CLAY}]}),
    ],
)
def test_other_codes_past_the_limits_stay_refused(family, keys):
    with pytest.raises(ParameterError, match="size limit") as refusal:
        make_without_matrices(family, **keys)
    assert "payload" not in str(refusal.value)


@pytest.mark.parametrize(("n", "k"), [(6, 2), (7, 3), (7, 4), (7, 5), (8, 6)])
def test_the_closed_forms_agree_with_the_matrices(n, k):
    for shape in families.candidates(n, k):
        if families.wide_shape_of(shape.family, shape.parameters, GF256):
            code = make_without_matrices(shape.family, **shape.parameters)
            for failed in (0, n - 1):
                read = code.helper_matrix(1, failed).any(axis=0).sum()
                assert wide.Code(shape, GF256).rows_read(failed) == read, shape
                assert code.rows_read(failed) == read
