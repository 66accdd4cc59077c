import numpy as np
import pytest

from meshmend.codes.gf256 import PRODUCT, RECIPROCAL
from tests.codes.field_oracle import products


def test_products_equal_those_of_galois():
    assert PRODUCT[0x80, 2] == 0x1D
    assert np.array_equal(PRODUCT, products())


def test_every_nonzero_element_times_its_reciprocal_is_one():
    assert (products()[np.arange(1, 256), RECIPROCAL[1:]] == 1).all()


def test_tables_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        PRODUCT[2, 2] = 0
