import numpy as np
import pytest

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import GF256, field_of_order

FIELDS = pytest.mark.parametrize("field", [GF256, field_of_order(257)], ids=str)


def random(field, height, width, seed=0):
    return field.array(np.random.default_rng(seed).integers(0, field.order, (height, width)))


def with_dependent_rows(field):
    """Rows 1 and 3 are zero and the sum of rows 0 and 2."""
    a, b, c = random(field, 3, 6)
    return np.stack([a, field.zeros(6), b, field.add(a, b), c])


@FIELDS
def test_independent_rows_are_the_earliest(field):
    matrix = with_dependent_rows(field)
    assert linalg.independent_rows(matrix, field) == [0, 2, 4]
    assert linalg.rank(matrix, field) == 3


@FIELDS
def test_express_uses_the_earliest_rows_that_suffice(field):
    rows = with_dependent_rows(field)
    assert linalg.express(rows[[3]], rows, field).tolist() == [[1, 0, 1, 0, 0]]
    assert linalg.express(rows[[4]], rows[:4], field) is None


@FIELDS
def test_factor_gives_pivot_columns_and_their_coordinates(field):
    matrix = with_dependent_rows(field).T
    basis, coordinates = linalg.factor(matrix, field)
    assert np.array_equal(basis, matrix[:, [0, 2, 4]])
    assert coordinates.tolist() == [[1, 0, 0, 1, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]


@FIELDS
def test_inverse_undoes_a_matrix_and_refuses_a_singular_one(field):
    matrix = field.powers(range(9), 9)
    assert np.array_equal(field.matmul(linalg.inverse(matrix, field), matrix), np.eye(9))
    for bad in (with_dependent_rows(field)[:, :5], matrix[:4], matrix[:, :4]):
        with pytest.raises(np.linalg.LinAlgError):
            linalg.inverse(bad, field)


@FIELDS
def test_matrices_without_rows_or_columns(field):
    flat, thin = field.zeros(0, 3), field.zeros(3, 0)
    assert linalg.rank(flat, field) == linalg.rank(thin, field) == 0
    assert linalg.independent_rows(flat, field) == linalg.independent_rows(thin, field) == []
    assert linalg.inverse(field.zeros(0, 0), field).shape == (0, 0)
    assert linalg.express(flat, field.identity(3), field).shape == (0, 3)
    assert linalg.express(field.zeros(2, 3), flat, field).shape == (2, 0)
    assert linalg.express(thin, thin, field).shape == (3, 3)
    assert linalg.express(field.identity(3), flat, field) is None
    assert [part.shape for part in linalg.factor(flat, field)] == [(0, 0), (0, 3)]
    assert [part.shape for part in linalg.factor(thin, field)] == [(3, 0), (0, 0)]
    assert linalg.block_diagonal([], field).shape == (0, 0)
    assert linalg.block_diagonal([flat, field.identity(1)], field).tolist() == [[0, 0, 0, 1]]


def test_unit_weights_give_just_the_unit_rows_that_are_spanned():
    # Rows 0 and 2 give the first two unit rows. The last two columns come only as a sum.
    rows = GF256.array([[3, 0, 0, 0], [6, 0, 0, 0], [5, 7, 0, 0], [0, 1, 1, 1]])
    found = linalg.unit_weights(rows)
    assert list(found) == [0, 1]
    weights = np.array(list(found.values()))
    assert np.array_equal(GF256.matmul(weights, rows), GF256.identity(4)[:2])
    assert not weights[:, [1, 3]].any()
