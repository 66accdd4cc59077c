"""A code from a user's own matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from meshmend.codes.algebra.field import GF256, Field, Matrix, field_of_order
from meshmend.codes.checks import require_sound
from meshmend.codes.construction import (
    MAX_GENERATOR_ENTRIES,
    MAX_L,
    Construction,
    ListedRepairs,
    Shape,
    require,
    require_degree,
    require_nodes,
    require_within_limits,
    whole_number,
)
from meshmend.codes.custom_ways import ways_by_node
from meshmend.codes.elements import as_elements
from meshmend.codes.linear_code import LinearCode
from meshmend.codes.spans import Spans
from meshmend.codes.ways import Way
from meshmend.errors import ParameterError


def custom_code(
    generators: Any,
    helper_matrices: Any = None,
    *,
    repairs: Any = None,
    k: int | None = None,
    d: int | None = None,
    compulsory: Any = None,
    field: int = 256,
) -> LinearCode:
    """Check that these matrices are a code, and return it. The matrices are copied.

    `generators[i]` (l x M) is what node i stores. Matrices are numpy arrays, galois arrays or
    nested lists. With generators alone, a repair reads whole nodes.

    `repairs` gives each node's ways to repair it, each as `{helper: matrix}` with a row for each
    symbol sent: as a list or mapping by node, or as a function of `(failed, available)`.

    A regenerating code takes k, d and `helper_matrices` instead: what a helper applies (beta x l),
    indexed `[helper][failed]`, or `[failed]` if all helpers do the same, or as a function of
    `(helper, failed)`. `compulsory[failed][helper]` is true where a repair needs that helper.

    A ParameterError names a set of nodes that does not decode or repair, if one is found.
    """
    code = from_matrices(
        generators, helper_matrices, compulsory, repairs, k, d, field_of_order(field)
    )
    require_sound(code)
    return code


def from_matrices(
    generators: Any,
    helper_matrices: Any,
    compulsory: Any,
    repairs: Any,
    k: int | None,
    d: int | None,
    field: Field,
    file: str | None = None,
) -> LinearCode:
    """The code, with shapes and elements checked, but not yet retrieval and repair."""
    k = None if k is None else whole_number("k", k)
    d = None if d is None else whole_number("d", d)
    stored = as_elements("generators", generators, field)
    if stored.ndim != 3 or stored.size == 0:
        raise ParameterError(
            f"generators must have the shape (n, l, M), one l x M matrix a node; got {stored.shape}"
        )
    if helper_matrices is None:
        if compulsory is not None:
            raise ParameterError("compulsory goes with helper_matrices; add those, or leave it out")
        return _with_listed_repairs(stored, {} if repairs is None else repairs, k, d, field, file)
    if repairs is not None:
        raise ParameterError("helper_matrices and repairs both say what helpers send; keep one")
    if k is None or d is None:
        raise ParameterError(
            f"no {'k' if k is None else 'd'} is given, and helper_matrices need k and d; add it, "
            "or pass ways to repair as repairs=..."
        )
    return _regenerating(stored, helper_matrices, compulsory, k, d, field, file)


def _with_listed_repairs(
    stored: Matrix, repairs: Any, k: int | None, d: int | None, field: Field, file: str | None
) -> LinearCode:
    n, l, M = stored.shape
    fewest = -(-M // l)
    k = fewest if k is None else k
    try:
        require(fewest < n, f"more than ceil(M/l) = {fewest} nodes, so that one can be lost")
        require_nodes(n, k)
        require(k >= fewest, f"k >= ceil(M/l) = {fewest}")
        require_within_limits(n, l, M, field)
        empty = np.flatnonzero(~stored.any(axis=(1, 2))).tolist()
        require(not empty, f"nodes that store something, and the generators {empty} are all zero")
    except ParameterError as rule:
        raise ParameterError(f"with n={n} k={k} l={l} M={M}, a custom code needs: {rule}") from None
    table = ways_by_node(repairs, stored, field)
    heights = [[len(matrix) for matrix in way.values()] for ways in table for way in ways]
    spans = Spans(stored, field)
    for failed in (node for node in range(n) if not table[node]):
        # A node that the others do not determine is for the check of repairs to report.
        read = spans.nodes_to_read(failed, [node for node in range(n) if node != failed])
        heights.append([l] * (len(read) if read else k))
    most = max(map(len, heights))
    if d not in (None, most):
        raise ParameterError(
            f"the largest repair of this code has d={most} helpers, got d={d}; leave d out"
        )
    shape = _shape(stored, k, most, max(map(max, heights)), file)
    return LinearCode._of(_Listed(shape, field, stored, table))


def _regenerating(
    stored: Matrix,
    helper_matrices: Any,
    compulsory: Any,
    k: int,
    d: int,
    field: Field,
    file: str | None,
) -> LinearCode:
    n, l, M = stored.shape
    try:
        require_nodes(n, k)
        require(d >= k, "k <= d, or else the ways to repair as repairs=...")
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
    return LinearCode._of(
        _Regenerating(_shape(stored, k, d, beta, file), field, stored, sent, fixed)
    )


def _shape(stored: Matrix, k: int, d: int, beta: int, file: str | None) -> Shape:
    n, l, M = stored.shape
    parameters = {"n": n, "k": k, "d": d} | ({"file": file} if file else {})
    return Shape("custom", parameters, n, k, d, l, beta, M)


class _Listed(ListedRepairs):
    def __init__(self, shape: Shape, field: Field, stored: Matrix, table: list[list[Way]]) -> None:
        super().__init__(shape, field)
        self._stored, self._table = stored, table

    def generators(self) -> Matrix:
        return self._stored

    def ways(self, failed: int) -> list[Way]:
        return self._table[failed]

    def distance(self) -> None:
        """Only ranks can tell."""


class _Regenerating(Construction):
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
    sent = as_elements("helper_matrices", given, field)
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
    marks = as_elements("compulsory", given, GF256)
    require(
        marks.shape == (n, n) and marks.max() <= 1,
        f"compulsory as {n} x {n} truth values, indexed by failed node and helper",
    )
    sets = [frozenset(np.flatnonzero(row).tolist()) - {failed} for failed, row in enumerate(marks)]
    require(max(map(len, sets)) <= d, f"at most d={d} compulsory helpers for a node")
    return sets
