"""The one type that every code has, whatever its family."""

import copy
import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from meshmend.codes.algebra import linalg
from meshmend.codes.algebra.field import GF256, Field, Matrix
from meshmend.codes.construction import Construction
from meshmend.errors import InputError, ParameterError

H = TypeVar("H")  # a coordinate, or its vertex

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
        return tuple(first_helpers(offered, compulsory, self.d))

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
        flat = _symbols(self, data)
        message = GF256.zeros(self.M, -(-len(flat) // self.M))
        message.reshape(-1)[: len(flat)] = flat
        return [
            b"".join(
                GF256.matmul(part.code.generators[node], _take(message, part.symbols)).tobytes()
                for part in self.parts
            )
            for node in range(self.n)
        ]

    def helper_message(
        self, helper: int, failed: int, stored: bytes, helpers: Sequence[int] | None = None
    ) -> bytes:
        """What `helper`, which holds `stored`, sends to repair `failed`.

        Only a stack whose parts differ in d needs `helpers`, the whole list in order.
        """
        (rows,) = _as_rows(self, {helper: stored}, {helper: self.l}).values()
        if helpers is None and any(part.code.d != self.d for part in self.parts):
            raise InputError(
                "the parts of this stack differ in d, so a message depends on the helper's place "
                "among the helpers; pass helpers=[...], in the order that repair() will get them"
            )
        if helpers is not None and helper not in helpers:
            raise InputError(f"node {helper} is not among the helpers {list(helpers)}; add it")
        return b"".join(
            GF256.matmul(part.code.helper_matrix(helper, failed), _take(rows, part.rows)).tobytes()
            for part in self.parts
            if helpers is None or helper in part.code.choose_helpers(failed, helpers)
        )

    def repair(self, failed: int, messages: Mapping[int, bytes]) -> bytes:
        """What `failed` stored, from the messages of d helpers, keyed by helper."""
        teams = [(part.code, part.code.choose_helpers(failed, messages)) for part in self.parts]
        heights = {
            helper: height
            for helper in messages
            if (height := sum(part.beta for part, team in teams if helper in team))
        }
        unread = _as_rows(self, messages, heights)
        rebuilt = []
        for part, team in teams:
            received = np.vstack([unread[helper][: part.beta] for helper in team])
            unread.update({helper: unread[helper][part.beta :] for helper in team})
            combining = np.hstack(part.combining_matrices(failed, team))
            rebuilt.append(GF256.matmul(combining, received).tobytes())
        return b"".join(rebuilt)

    def decode(self, stored: Mapping[int, bytes], length: int) -> bytes:
        """The `length` bytes that were encoded, from what k nodes store, keyed by node."""
        nodes = self._first_k(stored)
        rows = _as_rows(self, stored, dict.fromkeys(nodes, self.l))
        width = rows[nodes[0]].shape[1]
        lengths = range(max(0, (width - 1) * self.M + 1), width * self.M + 1)
        if not isinstance(length, int | np.integer) or length not in lengths:
            raise InputError(
                f"these nodes hold from {lengths[0]} to {lengths[-1]} bytes of data, got "
                f"length={length!r}; pass the length of the data that was encoded"
            )
        decoders = {part: _decoder(part, nodes) for part in {part.code for part in self.parts}}
        message = b"".join(
            GF256.matmul(
                decoders[part.code], np.vstack([_take(rows[node], part.rows) for node in nodes])
            ).tobytes()
            for part in self.parts
        )
        return message[:length]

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


def first_helpers(offered: Sequence[H], compulsory: Collection[H], count: int) -> list[H]:
    """The compulsory helpers and the earliest others, `count` in all, in the order offered."""
    free = [helper for helper in offered if helper not in compulsory]
    chosen = {*compulsory, *free[: max(0, count - len(compulsory))]}
    return [helper for helper in offered if helper in chosen]


def _read_only(matrix: Matrix) -> Matrix:
    view = np.ascontiguousarray(matrix).view()
    view.flags.writeable = False
    return view


def _decoder(code: LinearCode, nodes: tuple[int, ...]) -> Matrix:
    rows = code.generators[list(nodes)].reshape(-1, code.M)
    decoder = linalg.express(GF256.identity(code.M), rows)
    if decoder is None:
        raise InputError(f"nodes {list(nodes)} cannot decode: their rank is below M; use others")
    return decoder


def _take(rows: Matrix, which: range) -> Matrix:
    return rows[which.start : which.stop]


def _symbols(code: LinearCode, data: bytes) -> Matrix:
    if code.field is not GF256:
        raise InputError(f"bytes are symbols of GF(256), not of {code.field}; leave `field` out")
    try:
        view = memoryview(data)
    except TypeError:
        raise InputError(f"expected bytes, got {type(data).__name__}") from None
    return np.frombuffer(view if view.c_contiguous and view.nbytes else view.tobytes(), np.uint8)


def _as_rows(
    code: LinearCode, contents: Mapping[int, bytes], heights: Mapping[int, int]
) -> dict[int, Matrix]:
    """The content of each node in `heights`, cut into that many rows of one common length."""
    flat = {node: _symbols(code, contents[node]) for node in heights}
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
