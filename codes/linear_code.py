"""The one type that every code has, whatever its family."""

import copy
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshmend.codes import byte_coding, linalg
from meshmend.codes.construction import Construction
from meshmend.codes.field import Field, Matrix
from meshmend.errors import ParameterError

_CACHED_REPAIRS = 16


@dataclass(frozen=True)
class Part:
    """A code inside a stack, with its rows of each node and its symbols of the message."""

    code: "LinearCode"
    rows: range
    symbols: range


@dataclass(frozen=True, eq=False, repr=False)
class LinearCode:
    """An [n, k, d, l, beta, M] regenerating code; `make_code` and `custom_code` build one.

    Node i stores `generators[i] @ x` for a message x of M symbols. Any k nodes give x back, and d
    helpers that send beta symbols each rebuild a node. Nodes are numbered from 0. Matrices that
    the code keeps are read-only.
    """

    family: str
    n: int
    k: int
    d: int
    l: int
    beta: int
    M: int
    field: Field
    _construction: Construction
    _stacked: tuple[Part, ...] = ()

    @classmethod
    def _of(cls, construction: Construction, stacked: tuple[Part, ...] = ()) -> "LinearCode":
        shape = construction.shape
        sizes = shape.n, shape.k, shape.d, shape.l, shape.beta, shape.M
        return cls(shape.family, *sizes, construction.field, construction, stacked)

    def __repr__(self) -> str:
        sizes = f"n={self.n}, k={self.k}, d={self.d}, l={self.l}, beta={self.beta}, M={self.M}"
        return f"<{self.family} code over {self.field}: {sizes}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves the generators and the cache behind: they are large, and quick to make again.
        return self._of, (self._construction, self._stacked)

    @property
    def parameters(self) -> dict[str, Any]:
        """n, k and the family's own keys, as `make_code` takes them."""
        return copy.deepcopy(self._construction.shape.parameters)

    @property
    def parts(self) -> tuple[Part, ...]:
        """Each copy of each code in a stack. Any other code is its own only part."""
        return self._stacked or (Part(self, range(self.l), range(self.M)),)

    @functools.cached_property
    def generators(self) -> Matrix:
        """An n x l x M array."""
        return _read_only(self._construction.generators())

    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        """The beta x l matrix that `helper` applies to what it stores, to repair `failed`."""
        failed, (helper,) = self._repair_nodes(failed, [helper])
        return _read_only(self._construction.helper_matrix(helper, failed))

    def compulsory_helpers(self, failed: int) -> frozenset[int]:
        """The nodes without which no d helpers repair `failed`."""
        return self._construction.compulsory_helpers(self._node(failed))

    def choose_helpers(self, failed: int, offered: Iterable[int]) -> tuple[int, ...]:
        """The compulsory helpers and the earliest others, d in all, in the order offered."""
        failed, offered = self._repair_nodes(failed, offered)
        if len(offered) < self.d:
            raise ParameterError(
                f"repairing node {failed} takes d={self.d} helpers, got {list(offered)}; "
                f"add helpers, or decode from k={self.k} nodes"
            )
        compulsory = self.compulsory_helpers(failed)
        if missing := sorted(compulsory.difference(offered)):
            raise ParameterError(
                f"helpers {list(offered)} cannot repair node {failed}: this {self.family} code "
                f"has the compulsory helpers {sorted(compulsory)}; add {missing}"
            )
        free = [node for node in offered if node not in compulsory]
        chosen = compulsory.union(free[: max(0, self.d - len(compulsory))])
        return tuple(node for node in offered if node in chosen)

    def combining_matrices(self, failed: int, helpers: Iterable[int]) -> Sequence[Matrix]:
        """An l x beta matrix U for each of d helpers: the lost node is the sum of U @ message."""
        failed, helpers = self._repair_nodes(failed, helpers)
        self.choose_helpers(failed, helpers)
        if len(helpers) > self.d:
            raise ParameterError(
                f"repairing node {failed} takes d={self.d} helpers, got {list(helpers)}; "
                f"leave out {len(helpers) - self.d}"
            )
        return self._cached_combining(failed, helpers)

    def retrieval_matrices(self, nodes: Iterable[int]) -> list[Matrix]:
        """For nodes listed nearest first, what each applies to its content: M rows in all.

        Nodes after the first k distinct ones get no rows, and so does a node named again.
        """
        nodes = [self._node(node) for node in nodes]
        read = self._first_k(nodes)
        matrices = self._construction.retrieval_matrices(read) or self._rows_raising_rank(read)
        unsent = dict(zip(read, matrices, strict=True))
        return [unsent.pop(node, self.field.zeros(0, self.l)) for node in nodes]

    def encode(self, data: bytes) -> list[bytes]:
        """What each node stores: l rows of ceil(len(data) / M) bytes."""
        return byte_coding.encode(self, data)

    def helper_message(
        self, helper: int, failed: int, stored: bytes, helpers: Sequence[int] | None = None
    ) -> bytes:
        """What `helper`, which holds `stored`, sends to repair `failed`.

        Only a stack whose parts differ in d needs `helpers`, the whole list in order.
        """
        return byte_coding.helper_message(self, helper, failed, stored, helpers)

    def repair(self, failed: int, messages: Mapping[int, bytes]) -> bytes:
        """What `failed` stored, from the messages of d helpers, keyed by helper."""
        return byte_coding.repair(self, failed, messages)

    def decode(self, stored: Mapping[int, bytes], length: int) -> bytes:
        """The `length` bytes that were encoded, from what k nodes store, keyed by node."""
        return byte_coding.decode(self, stored, length)

    @functools.cached_property
    def _cached_combining(self) -> "functools._lru_cache_wrapper[tuple[Matrix, ...]]":
        return functools.lru_cache(_CACHED_REPAIRS)(self._combining)

    def _combining(self, failed: int, helpers: tuple[int, ...]) -> tuple[Matrix, ...]:
        by_formula = self._construction.combining_matrices(failed, helpers)
        return tuple(_read_only(matrix) for matrix in by_formula or self._solve(failed, helpers))

    def _solve(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix]:
        sent = [
            self.field.matmul(self.helper_matrix(helper, failed), self.generators[helper])
            for helper in helpers
        ]
        weights = linalg.express(self.generators[failed], np.vstack(sent), self.field)
        if weights is None:
            raise ParameterError(
                f"helpers {list(helpers)} cannot repair node {failed}: what it stores is no "
                "combination of what they send; choose other helpers"
            )
        return np.hsplit(weights, len(helpers))

    def _rows_raising_rank(self, nodes: tuple[int, ...]) -> list[Matrix]:
        rows = self.generators[list(nodes)].reshape(-1, self.M)
        kept = np.array(linalg.independent_rows(rows, self.field), dtype=int)
        if len(kept) < self.M:
            raise ParameterError(
                f"nodes {list(nodes)} cannot decode: they have rank {len(kept)}, not M={self.M}; "
                "choose other nodes"
            )
        identity = self.field.identity(self.l)
        return [identity[kept[kept // self.l == place] % self.l] for place in range(len(nodes))]

    def _first_k(self, nodes: Iterable[int]) -> tuple[int, ...]:
        distinct = tuple(dict.fromkeys(self._node(node) for node in nodes))
        if len(distinct) < self.k:
            raise ParameterError(
                f"decoding takes k={self.k} distinct nodes, got {list(distinct)}; "
                f"add {self.k - len(distinct)} more"
            )
        return distinct[: self.k]

    def _node(self, node: object) -> int:
        if isinstance(node, int | np.integer) and not isinstance(node, bool) and 0 <= node < self.n:
            return int(node)
        raise ParameterError(f"this code has the nodes 0 to {self.n - 1}, got {node!r}")

    def _repair_nodes(self, failed: int, helpers: Iterable[int]) -> tuple[int, tuple[int, ...]]:
        failed, helpers = self._node(failed), tuple(self._node(helper) for helper in helpers)
        if len({failed, *helpers}) <= len(helpers):
            raise ParameterError(
                f"helpers must differ from each other and from the failed node {failed}, "
                f"got {list(helpers)}"
            )
        return failed, helpers


def _read_only(matrix: Matrix) -> Matrix:
    view = np.ascontiguousarray(matrix).view()
    view.flags.writeable = False
    return view
