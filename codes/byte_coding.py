"""`LinearCode`'s work on bytes. Bytes are equally long rows, one after the other."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from meshmend.codes import linalg
from meshmend.codes.field import GF256, Matrix
from meshmend.errors import InputError

if TYPE_CHECKING:
    from meshmend.codes.linear_code import LinearCode


def encode(code: "LinearCode", data: bytes) -> list[bytes]:
    flat = _symbols(code, data)
    message = GF256.zeros(code.M, -(-len(flat) // code.M))
    message.reshape(-1)[: len(flat)] = flat
    return [
        b"".join(
            GF256.matmul(part.code.generators[node], _take(message, part.symbols)).tobytes()
            for part in code.parts
        )
        for node in range(code.n)
    ]


def helper_message(
    code: "LinearCode", helper: int, failed: int, stored: bytes, helpers: Sequence[int] | None
) -> bytes:
    (rows,) = _as_rows(code, {helper: stored}, {helper: code.l}).values()
    if helpers is None and any(part.code.d != code.d for part in code.parts):
        raise InputError(
            "the parts of this stack differ in d, so a message depends on the helper's place "
            "among the helpers; pass helpers=[...], in the order that repair() will get them"
        )
    if helpers is not None and helper not in helpers:
        raise InputError(f"node {helper} is not among the helpers {list(helpers)}; add it")
    return b"".join(
        GF256.matmul(part.code.helper_matrix(helper, failed), _take(rows, part.rows)).tobytes()
        for part in code.parts
        if helpers is None or helper in part.code.choose_helpers(failed, helpers)
    )


def repair(code: "LinearCode", failed: int, messages: Mapping[int, bytes]) -> bytes:
    teams = [(part.code, part.code.choose_helpers(failed, messages)) for part in code.parts]
    heights = {
        helper: height
        for helper in messages
        if (height := sum(part.beta for part, team in teams if helper in team))
    }
    unread = _as_rows(code, messages, heights)
    rebuilt = []
    for part, team in teams:
        received = np.vstack([unread[helper][: part.beta] for helper in team])
        unread.update({helper: unread[helper][part.beta :] for helper in team})
        combining = np.hstack(part.combining_matrices(failed, team))
        rebuilt.append(GF256.matmul(combining, received).tobytes())
    return b"".join(rebuilt)


def decode(code: "LinearCode", stored: Mapping[int, bytes], length: int) -> bytes:
    nodes = code._first_k(stored)
    rows = _as_rows(code, stored, dict.fromkeys(nodes, code.l))
    width = rows[nodes[0]].shape[1]
    lengths = range(max(0, (width - 1) * code.M + 1), width * code.M + 1)
    if not isinstance(length, int | np.integer) or length not in lengths:
        raise InputError(
            f"these nodes hold from {lengths[0]} to {lengths[-1]} bytes of data, got "
            f"length={length!r}; pass the length of the data that was encoded"
        )
    decoders = {part: _decoder(part, nodes) for part in {part.code for part in code.parts}}
    message = b"".join(
        GF256.matmul(
            decoders[part.code], np.vstack([_take(rows[node], part.rows) for node in nodes])
        ).tobytes()
        for part in code.parts
    )
    return message[:length]


def _decoder(code: "LinearCode", nodes: tuple[int, ...]) -> Matrix:
    rows = code.generators[list(nodes)].reshape(-1, code.M)
    decoder = linalg.express(GF256.identity(code.M), rows)
    if decoder is None:
        raise InputError(f"nodes {list(nodes)} cannot decode: their rank is below M; use others")
    return decoder


def _take(rows: Matrix, which: range) -> Matrix:
    return rows[which.start : which.stop]


def _symbols(code: "LinearCode", data: bytes) -> Matrix:
    if code.field is not GF256:
        raise InputError(f"bytes are symbols of GF(256), not of {code.field}; leave `field` out")
    try:
        view = memoryview(data)
    except TypeError:
        raise InputError(f"expected bytes, got {type(data).__name__}") from None
    return np.frombuffer(view if view.c_contiguous and view.nbytes else view.tobytes(), np.uint8)


def _as_rows(
    code: "LinearCode", contents: Mapping[int, bytes], heights: Mapping[int, int]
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
