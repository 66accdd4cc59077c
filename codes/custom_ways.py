"""A user's ways to repair each node, from lists or from a function, as one table."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from meshmend.codes.algebra.field import Field, Matrix
from meshmend.codes.construction import MAX_GENERATOR_ENTRIES, MAX_L
from meshmend.codes.elements import as_elements
from meshmend.codes.spans import Spans
from meshmend.codes.ways import Way, download
from meshmend.errors import ParameterError

MAX_CALLS = 20_000


def ways_by_node(repairs: Any, generators: Matrix, field: Field) -> list[list[Way]]:
    """Shapes and elements are checked. Only a function's ways are also checked by rank."""
    reader = _Reader(generators, field)
    n = len(generators)
    if callable(repairs):
        return [reader.tabulated(repairs, failed) for failed in range(n)]
    if isinstance(repairs, Mapping):
        by_node = {reader.node(node, "repairs"): given for node, given in repairs.items()}
    elif _is_list(repairs) and len(repairs) == n:
        by_node = dict(enumerate(repairs))
    else:
        found = f"a list of {len(repairs)}" if _is_list(repairs) else type(repairs).__name__
        raise ParameterError(
            f"repairs must be a list with an entry for each of the {n} nodes, a mapping by node, "
            f"or a function of (failed, available); got {found}"
        )
    return [reader.listed(by_node.get(failed), failed) for failed in range(n)]


def _is_list(given: object) -> bool:
    return isinstance(given, Sequence) and not isinstance(given, str | bytes)


class _Reader:
    def __init__(self, generators: Matrix, field: Field) -> None:
        self._n, self._l, _ = generators.shape
        self._field, self._spans = field, Spans(generators, field)
        self._calls = self._entries = 0

    def node(self, node: Any, where: str) -> int:
        is_whole = isinstance(node, int | np.integer) and not isinstance(node, bool)
        if not is_whole or node not in range(self._n):
            raise ParameterError(
                f"{where} names the node {node!r}; use the whole numbers 0 to {self._n - 1}"
            )
        return int(node)

    def listed(self, given: Any, failed: int) -> list[Way]:
        ways = [self._kept(way) for way in self._ways(given, failed)]
        for place, way in enumerate(ways):
            if failed in way:
                raise ParameterError(
                    f"way {place} of node {failed} has that node as a helper; name only others"
                )
        return ways

    def _ways(self, given: Any, failed: int) -> list[Way]:
        if given is None or isinstance(given, Mapping):
            given = [given] if given else []
        if not _is_list(given):
            raise ParameterError(
                f"the repairs of node {failed} must be a way, {{helper: matrix}}, or a list of "
                f"ways; got {type(given).__name__}"
            )
        return [self._way(way, f"way {i} of node {failed}") for i, way in enumerate(given)]

    def _kept(self, way: Way) -> Way:
        self._entries += download(way) * max(3, self._l)  # a file has three numbers for a row
        if self._entries > MAX_GENERATOR_ENTRIES:
            raise ParameterError(
                f"the ways have over {MAX_GENERATOR_ENTRIES} entries, the size limit; list fewer"
            )
        return way

    def tabulated(self, function: Callable[[int, list[int]], Any], failed: int) -> list[Way]:
        """Ask with all other nodes, then without each helper of each way given, and so on."""
        others = frozenset(range(self._n)) - {failed}
        waiting, seen = deque([others]), {others}
        found: dict[object, Way | None] = {}
        while waiting:
            available = waiting.popleft()
            for place, way in enumerate(self._answer(function, failed, available)):
                if not way.keys() <= available and available != others:
                    continue
                key = frozenset((helper, matrix.tobytes()) for helper, matrix in way.items())
                if key not in found:
                    solves = failed not in way and self._spans.combining(failed, way)
                    found[key] = self._kept(way) if solves else None
                if found[key] is not None:
                    fewer = [rest for helper in way if (rest := available - {helper}) not in seen]
                    seen.update(fewer)
                    waiting.extend(rest for rest in fewer if self._spans.determine(rest, [failed]))
                elif available == others:
                    raise ParameterError(
                        f"repairs({failed}, all other nodes): way {place} of node {failed}, with "
                        f"the helpers {list(way)}, does not rebuild it; correct the function"
                    )
        return [way for way in found.values() if way is not None]

    def _answer(
        self, function: Callable[[int, list[int]], Any], failed: int, available: frozenset[int]
    ) -> list[Way]:
        self._calls += 1
        if self._calls > MAX_CALLS:
            raise ParameterError(
                f"finding every way of the repairs function takes over {MAX_CALLS} calls, the "
                f"limit, which node {failed} reached; pass lists of the ways that matter, or let "
                "the function give no way once few nodes are available"
            )
        try:
            given = function(failed, sorted(available))
            given = list(given) if isinstance(given, Iterator) else given
        except (ValueError, LookupError, StopIteration) as error:
            if len(available) < self._n - 1:
                return []
            raise ParameterError(
                f"repairs({failed}, all other nodes) raised {error!r}; correct the function, or "
                f"return [] if node {failed} has no way"
            ) from error
        if _is_list(given):
            given = [
                way for way in given if way is not None and (not isinstance(way, Mapping) or way)
            ]
        return self._ways(given, failed)

    def _way(self, given: Any, where: str) -> Way:
        if not isinstance(given, Mapping):
            raise ParameterError(f"{where} must be {{helper: matrix}}; got {type(given).__name__}")
        way = {}
        for helper, rows in given.items():
            helper = self.node(helper, where)
            matrix = as_elements(f"{where}: helper {helper}'s matrix", rows, self._field)
            if matrix.shape[:1] == (0,):
                continue
            if matrix.shape[1:] != (self._l,) or len(matrix) > MAX_L:
                raise ParameterError(
                    f"{where}: helper {helper}'s matrix has the shape {matrix.shape}; give a list "
                    f"of at most {MAX_L} rows, each with l={self._l} entries"
                )
            way[helper] = matrix
        if not way:
            raise ParameterError(f"{where} has no helper that sends anything; leave it out")
        return dict(sorted(way.items()))
