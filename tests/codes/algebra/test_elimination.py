import numpy as np
import pytest

from meshmend.codes.algebra.elimination import row_reduce
from meshmend.errors import InputError
from tests.codes.field_oracle import field, product, random_bytes


def echelon_form(rng, rank, width, density):
    pivots = np.sort(rng.choice(width, rank, replace=False))
    form = random_bytes(rng, rank, width, density=density) * (np.arange(width) > pivots[:, None])
    form[:, pivots] = np.eye(rank, dtype=np.uint8)
    return form, pivots.tolist()


def disguised(rng, form, height, density):
    """Rows with the same span: a triangular mix of the form's, more mixes, and then a shuffle."""
    mix = np.triu(random_bytes(rng, len(form), len(form), density=density), 1)
    np.fill_diagonal(mix, rng.integers(1, 256, len(form)))
    extra = random_bytes(rng, height - len(form), len(form), density=density)
    return rng.permutation(product(np.vstack([mix, extra]), form))


@pytest.mark.parametrize("density", [0.3, 1])
def test_small_matrices_reduce_as_in_galois(density):
    rng = np.random.default_rng(1)
    for _ in range(30):
        matrix = random_bytes(rng, *rng.integers(1, 9, 2), density=density)
        assert np.array_equal(row_reduce(matrix)[0], field()(matrix).row_reduce())


@pytest.mark.parametrize("density", [0.01, 0.1, 1])
@pytest.mark.parametrize(
    ("height", "width", "rank"),
    [(9, 20, 5), (100, 200, 90), (300, 420, 300), (600, 230, 200), (3, 20_000, 2), (400, 300, 0)],
)
def test_the_unique_echelon_form_is_found_again(height, width, rank, density):
    rng = np.random.default_rng(2)
    form, pivots = echelon_form(rng, rank, width, density)
    matrix = disguised(rng, form, height, density)
    matrix.flags.writeable = False
    reduced, found = row_reduce(matrix)
    assert found == pivots
    assert np.array_equal(reduced, np.pad(form, ((0, height - rank), (0, 0))))


def test_the_leftmost_pivots_may_lie_in_the_last_rows():
    form, pivots = echelon_form(np.random.default_rng(3), 120, 150, 1)
    reduced, found = row_reduce(np.repeat(form[::-1], 5, axis=0))
    assert found == pivots
    assert np.array_equal(reduced[:120], form)


@pytest.mark.parametrize(("height", "width", "rank"), [(6, 6, 6), (8, 5, 3), (260, 130, 110)])
def test_columns_past_the_limit_record_the_row_operations(height, width, rank):
    rng = np.random.default_rng(4)
    form, pivots = echelon_form(rng, rank, width, 1)
    matrix = disguised(rng, form, height, 1)
    reduced, found = row_reduce(np.hstack([matrix, np.eye(height, dtype=np.uint8)]), width)
    assert found == pivots
    assert np.array_equal(reduced[:rank, :width], form)
    assert np.array_equal(product(reduced[:, width:], matrix), reduced[:, :width])
    assert len(row_reduce(reduced[:, width:])[1]) == height


@pytest.mark.parametrize(
    ("shape", "limit"), [((0, 0), None), ((0, 4), None), ((4, 0), 9), ((3, 3), 0), ((300, 300), 0)]
)
def test_with_nowhere_to_pivot_the_matrix_comes_back(shape, limit):
    matrix = random_bytes(np.random.default_rng(5), *shape)
    reduced, pivots = row_reduce(matrix, limit)
    assert pivots == []
    assert np.array_equal(reduced, matrix)


def test_wrong_arguments_are_refused():
    with pytest.raises(InputError, match="uint8"):
        row_reduce(np.full((2, 2), 300))
    with pytest.raises(InputError, match="pivot_columns"):
        row_reduce(np.ones((2, 2), np.uint8), -1)
