"""Bytes as rows of symbols."""

from collections.abc import Mapping

import numpy as np

from meshmend.codes.algebra.field import GF256, Field, Matrix
from meshmend.errors import InputError


def as_symbols(data: bytes, field: Field) -> Matrix:
    if field is not GF256:
        raise InputError(f"bytes are symbols of GF(256), not of {field}; leave `field` out")
    try:
        view = memoryview(data)
    except TypeError:
        raise InputError(f"expected bytes, got {type(data).__name__}") from None
    return np.frombuffer(view if view.c_contiguous and view.nbytes else view.tobytes(), np.uint8)


def as_rows(
    contents: Mapping[int, bytes], heights: Mapping[int, int], field: Field
) -> dict[int, Matrix]:
    """The content of each node in `heights`, cut into that many rows of one common length."""
    flat = {node: as_symbols(contents[node], field) for node in heights}
    first = next(iter(heights))
    width = len(flat[first]) // heights[first]
    for node, height in heights.items():
        if len(flat[node]) != height * width:
            like = "" if node == first else f" ({width} bytes, as from node {first})"
            raise InputError(
                f"the {len(flat[node])} bytes from node {node} are not {height} rows of one "
                f"length{like}; pass whole contents that belong to the same data"
            )
    return {node: flat[node].reshape(height, width) for node, height in heights.items()}


def take(rows: Matrix, which: range) -> Matrix:
    return rows[which.start : which.stop]
