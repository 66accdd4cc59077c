"""A code from a user's own matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from meshmend.codes import gf256
from meshmend.codes.algebra.field import GF256, Field, Matrix, field_of_order
from meshmend.codes.checks import require_sound
from meshmend.codes.construction import (
    MAX_GENERATOR_ENTRIES,
    MAX_L,
    Construction,
    Shape,
    require,
    require_degree,
    require_nodes,
    require_within_limits,
    whole_number,
)
from meshmend.codes.linear_code import LinearCode
from meshmend.errors import ParameterError


def custom_code(
    generators: Any,
    helper_matrices: Any,
    *,
    k: int,
    d: int,
    compulsory: Any = None,
    field: int = 256,
) -> LinearCode:
    """Check that these matrices are a code, and return it. The matrices are copied.

    `generators[i]` (l x M) is what node i stores. `helper_matrices` gives what a helper applies to
    that (beta x l): indexed `[helper][failed]`, or `[failed]` if all helpers do the same, or as a
    function of `(helper, failed)`. Matrices are numpy arrays, galois arrays or nested lists.
    `compulsory[failed][helper]` is true where a repair cannot do without that helper.

    A ParameterError names a set of nodes that does not decode or repair, if one is found.
    """
    code = from_matrices(generators, helper_matrices, compulsory, k, d, field_of_order(field))
    require_sound(code)
    return code


def from_matrices(
    generators: Any,
    helper_matrices: Any,
    compulsory: Any,
    k: object,
    d: object,
    field: Field,
    file: str | None = None,
) -> LinearCode:
    """The code, with shapes and elements checked, but not yet retrieval and repair."""
    k, d = whole_number("k", k), whole_number("d", d)
    stored = _elements("generators", generators, field)
    if stored.ndim != 3 or stored.size == 0:
        raise ParameterError(
            f"generators must have the shape (n, l, M), one l x M matrix a node; got {stored.shape}"
        )
    n, l, M = stored.shape
    try:
        require_nodes(n, k)
        require_degree(n, k, d)
        require_within_limits(n, l, M, field)
        sent = _helper_array(helper_matrices, n, l, field)
        beta = sent.shape[-2]
        require(beta <= MAX_L, f"beta <= {MAX_L}")
        require(d * beta * M <= MAX_GENERATOR_ENTRIES, f"d*beta*M <= {MAX_GENERATOR_ENTRIES}")
        fixed = _compulsory_sets(compulsory, n, d)
    except ParameterError as rule:
        raise ParameterError(
            f"with n={n} k={k} d={d} l={l} M={M}, a custom code needs: {rule}"
        ) from None
    parameters = {"n": n, "k": k, "d": d} | ({"file": file} if file else {})
    shape = Shape("custom", parameters, n, k, d, l, beta, M)
    return LinearCode._of(_Custom(shape, field, stored, sent, fixed))


class _Custom(Construction):
    def __init__(
        self, shape: Shape, field: Field, stored: Matrix, sent: Matrix, fixed: list[frozenset[int]]
    ) -> None:
        super().__init__(shape, field)
        self._stored, self._sent, self._fixed = stored, sent, fixed

    def generators(self) -> Matrix:
        return self._stored

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        by_failed = self._sent if self._sent.ndim == 3 else self._sent[helper]
        return self.field.array(by_failed[failed])

    def compulsory_helpers(self, failed: int) -> frozenset[int]:
        return self._fixed[failed]

    def distance(self) -> None:
        """Fewer than k nodes may decode."""

    def retrieval_matrices(self, nodes: tuple[int, ...]) -> None:
        """No short cut: a sampled check may have missed that these nodes fall short of rank M."""


def _helper_array(given: Any, n: int, l: int, field: Field) -> Matrix:
    if callable(given):
        given = _tabulated(given, n)
    sent = _elements("helper_matrices", given, field)
    require(
        sent.shape[:-2] in ((n,), (n, n)) and sent.shape[-1] == l and sent.size > 0,
        f"helper_matrices of the shape ({n}, {n}, beta, {l}), indexed by helper and failed node, "
        f"or ({n}, beta, {l}), indexed by failed node; got {sent.shape}",
    )
    return sent


def _tabulated(matrix_for: Callable[[int, int], Any], n: int) -> list[list[Any]]:
    """No node helps itself, so the diagonal is never asked for: it repeats a neighbour."""
    return [
        [matrix_for(helper, (failed + (failed == helper)) % n) for failed in range(n)]
        for helper in range(n)
    ]


def _compulsory_sets(given: Any, n: int, d: int) -> list[frozenset[int]]:
    if given is None:
        return [frozenset()] * n
    marks = _elements("compulsory", given, GF256)
    require(
        marks.shape == (n, n) and marks.max() <= 1,
        f"compulsory as {n} x {n} truth values, indexed by failed node and helper",
    )
    sets = [frozenset(np.flatnonzero(row).tolist()) - {failed} for failed, row in enumerate(marks)]
    require(max(map(len, sets)) <= d, f"at most d={d} compulsory helpers for a node")
    return sets


def _elements(name: str, given: Any, field: Field) -> Matrix:
    """A private copy, as field elements. Nothing is rounded or wrapped round."""
    _require_same_field(name, given, field, depth=4)
    try:
        values = np.asarray(given)
    except (ValueError, TypeError):
        raise ParameterError(
            f"{name} holds matrices of different shapes; pad the smaller ones with rows of zeros"
        ) from None
    if values.dtype.kind not in "biuf":
        raise ParameterError(f"{name} must hold whole numbers, got {values.dtype} values")
    wrong = (values < 0) | (values >= field.order)
    if values.dtype.kind == "f":
        wrong |= values != np.floor(values)
    if wrong.any():
        index = [int(position) for position in np.unravel_index(wrong.argmax(), wrong.shape)]
        raise ParameterError(
            f"{name}{index} is {values[tuple(index)]}, but the elements of {field} are the whole "
            f"numbers 0 to {field.order - 1}; compute in that field, or name yours with `field`"
        )
    return np.array(values, dtype=field.dtype, order="C")


def _require_same_field(name: str, given: Any, field: Field, depth: int) -> None:
    """numpy would silently drop the field of a galois array, also from inside a list."""
    if isinstance(given, list | tuple) and depth:
        for item in given:
            _require_same_field(name, item, field, depth - 1)
        return
    theirs = type(given)
    if not hasattr(theirs, "irreducible_poly"):
        return
    if theirs.order != field.order:
        raise ParameterError(
            f"{name} is over GF({theirs.order}), not {field}; use galois.GF({field.order}), or "
            f"pass field={theirs.order} to check the code there (only GF(256) carries bytes)"
        )
    if field.order == field.characteristic:
        return  # a prime field has one numbering, whatever its polynomial
    ours = gf256.POLYNOMIAL if field is GF256 else _default_polynomial(field)
    if int(theirs.irreducible_poly) != ours:
        raise ParameterError(
            f"{name} uses the polynomial {int(theirs.irreducible_poly):#x}, not {ours:#x}; "
            f"build the matrices in galois.GF({field.order}), with its default polynomial"
        )


def _default_polynomial(field: Field) -> int:
    import galois

    return int(galois.GF(field.order).irreducible_poly)
