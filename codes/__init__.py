"""Regenerating codes as a library: build one, then encode, repair and decode bytes."""

from meshmend.codes.factory import FAMILIES, make_code
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode, Part

__all__ = ["FAMILIES", "LinearCode", "Part", "make_code", "matmul"]
