"""Lower bounds on traffic. They come from the code's ranks, never from a plan's matrices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from meshmend.codes import LinearCode, Part, matmul
from meshmend.codes.algebra.elimination import row_reduce
from meshmend.codes.algebra.linalg import independent_rows
from meshmend.codes.gf256 import Bytes
from meshmend.nodes.network import Network
from meshmend.nodes.notes import Flow
from meshmend.nodes.planning.algebra.contributions import rows_within

_HELD, _LOST = -1, -2  # in place of a helper's coordinate


def repair_bound(
    code: LinearCode,
    holders: Sequence[str],
    flow: Flow,
    wanted: Sequence[int],
    held: Sequence[int],
) -> int:
    """The sum over edges of H(lost rows | rows held, messages of helpers outside the subtree)."""
    failed = holders.index(flow.steps[0].vertex)
    helpers = [holders.index(helper) for helper in flow.helpers]
    subtrees = _helpers_below(flow, holders)
    total = 0
    known: dict[
        tuple[int, tuple[int, ...], tuple[int, ...]], int
    ] = {}  # a stack's copies are alike
    for part in code.parts:
        lost, kept = rows_within(part, wanted), rows_within(part, held)
        key = id(part.code), tuple(lost), tuple(kept)
        if lost and key not in known:
            own = part.code.generators[failed]
            messages = _messages(part, failed, helpers, whole_nodes=flow.used == "decode")
            known[key] = _sum_over_edges(own[lost], own[kept], messages, subtrees)
        total += known.get(key, 0)
    return total


def retrieval_bound(code: LinearCode, hops: Mapping[int, int]) -> int:
    """The sum over t >= 1 of M - rank(the nodes nearer than t), for coordinates at these hops."""
    nodes = sorted(hops, key=hops.__getitem__)
    total = 0
    for part in code.parts:
        rows = np.concatenate([part.code.generators[node] for node in nodes])
        # A row that raises the rank is missing from the nearer nodes for each t up to its hops.
        total += sum(hops[nodes[row // part.code.l]] for row in independent_rows(rows))
    return total


def cut_set_bound(code: LinearCode, network: Network, holders: Sequence[str], root: str) -> float:
    """The least traffic with which any scheme could repair the root. Lists every cut of the graph.

    What the root lacks, given all that its side of a cut stores, has to cross that cut.
    """
    from scipy.optimize import linprog

    def rank(vertices: Sequence[str]) -> int:
        nodes = [holders.index(vertex) for vertex in vertices if vertex in holders]
        return len(independent_rows(code.generators[nodes].reshape(-1, code.M))) if nodes else 0

    links, others = list(network.directed_links()), [v for v in network.vertices if v != root]
    sides = [side for size in range(len(others)) for side in combinations(others, size)]
    entering = [[b in {root, *side} and a not in {root, *side} for a, b in links] for side in sides]
    lacking = [rank([root, *side]) - rank(side) for side in sides]
    program = linprog(np.ones(len(links)), -np.array(entering, float), -np.array(lacking, float))
    assert program.fun is not None
    return round(program.fun, 6)


def _helpers_below(flow: Flow, holders: Sequence[str]) -> Counter[frozenset[int]]:
    """How many edges have each set of helpers behind them."""
    below = {
        step.step: frozenset([holders.index(step.vertex)] if step.helps else ())
        for step in flow.steps
    }
    for step in reversed(flow.steps):
        if step.parent is not None:
            below[step.parent] |= below[step.step]
    return Counter(below[step.step] for step in flow.steps[1:])


def _messages(
    part: Part, failed: int, helpers: list[int], *, whole_nodes: bool
) -> dict[int, Bytes]:
    code = part.code
    if whole_nodes:
        return {helper: code.generators[helper] for helper in helpers}
    return {
        helper: matmul(code.helper_matrix(helper, failed), code.generators[helper])
        for helper in part.code.choose_helpers(failed, helpers)
    }


def _sum_over_edges(
    lost: Bytes, held: Bytes, messages: dict[int, Bytes], subtrees: Counter[frozenset[int]]
) -> int:
    blocks = [held, *messages.values(), lost]
    owners = np.repeat([_HELD, *messages, _LOST], [len(block) for block in blocks])
    # In a basis of these very rows most are unit vectors, and need no elimination edge by edge.
    reduced, basis = row_reduce(np.concatenate(blocks).T)
    coordinates = reduced[: len(basis)].T
    in_basis = np.isin(np.arange(len(owners)), basis)
    total = 0
    for inside, edges in subtrees.items():
        unknown = np.isin(owners, [*inside, _LOST])
        open_columns = unknown[basis]
        given = coordinates[~unknown & ~in_basis][:, open_columns]
        wanted = coordinates[owners == _LOST][:, open_columns]
        independent = independent_rows(np.concatenate([given, wanted]))
        total += edges * sum(row >= len(given) for row in independent)
    return total
