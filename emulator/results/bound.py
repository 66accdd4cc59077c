"""Bounds on one plan's traffic, from the ranks of what helpers send and never from combining."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from meshmend.codes import LinearCode, matmul
from meshmend.codes.algebra.elimination import row_reduce
from meshmend.codes.algebra.linalg import independent_rows
from meshmend.codes.gf256 import Bytes
from meshmend.nodes.notes import Flow, Planned, matrix_of
from meshmend.nodes.planning.algebra.contributions import own_messages, rows_within
from meshmend.nodes.planning.algebra.row_counts import is_mds
from meshmend.nodes.planning.task import target_rows

# A sender is a helper's coordinate; or a step's number, where each step has its own message.
_HELD, _LOST = -1, -2  # in place of a sender

_Subtrees = Counter[frozenset[int]]  # how many edges have each set of senders behind them


def repair_bound(code: LinearCode, plan: Planned, flow: Flow) -> int:
    """The sum over edges of H(lost rows | rows held, messages of senders outside the subtree)."""
    assert plan.wanted is not None
    assert plan.coordinate is not None
    lost, subtrees = (plan.coordinate, *plan.also), _senders_below(flow)
    if sent := _independent_rows_each(code, plan, flow):
        height = len(plan.wanted) + len(plan.also) * code.l
        return sum(edges * min(height, len(inside) * sent) for inside, edges in subtrees.items())
    if plan.also or flow.messages == "steps":
        held = code.generators[plan.coordinate][list(plan.held)]
        messages = _messages(code, lost, flow)
        return _sum_over_edges(target_rows(code, lost, plan.wanted), held, messages, subtrees)
    total = 0
    known: dict[object, int] = {}  # a stack's copies are alike
    for part in code.parts:
        wanted, kept = rows_within(part, plan.wanted), rows_within(part, plan.held)
        key = id(part.code), tuple(wanted), tuple(kept)
        if wanted and key not in known:
            own, messages = part.code.generators[plan.coordinate], _messages(part.code, lost, flow)
            known[key] = _sum_over_edges(own[wanted], own[kept], messages, subtrees)
        total += known.get(key, 0)
    return total


def retrieval_bound(code: LinearCode, hops: Mapping[int, int]) -> int:
    """The sum over t >= 1 of M - rank(the nodes nearer than t), for coordinates at these hops."""
    nodes = sorted(hops, key=hops.__getitem__)
    if is_mds(code):
        return code.l * sum(hops[node] for node in nodes[: code.k])
    total = 0
    for part in code.parts:
        rows = np.concatenate([part.code.generators[node] for node in nodes])
        # A row that raises the rank is missing from the nearer nodes for each t up to its hops.
        total += sum(hops[nodes[row // part.code.l]] for row in independent_rows(rows))
    return total


def _senders_below(flow: Flow) -> _Subtrees:
    """A helper with a step outside the subtree too could send its whole message from there."""
    below = {
        step.step: Counter([step.step] if flow.messages == "steps" else step.nodes)
        for step in flow.steps
    }
    for step in reversed(flow.steps):
        if step.parent is not None:
            below[step.parent] += below[step.step]
    everywhere, *subtrees = below.values()
    return Counter(
        frozenset(sender for sender, steps in own.items() if steps == everywhere[sender])
        for own in subtrees
    )


def _independent_rows_each(code: LinearCode, plan: Planned, flow: Flow) -> int | None:
    """A message's rows, where the cut-set bound leaves no slack, so that each of them counts."""
    if not is_mds(code) or code.family in ("custom", "stack") or flow.messages == "steps":
        return None
    if flow.messages != "own":
        return code.l if flow.messages == "copy" or len(flow.nodes) == code.k else None
    is_msr = code.regenerating and code.l == (code.d - code.k + 1) * code.beta
    return code.beta if is_msr and not plan.also and len(plan.wanted or ()) == code.l else None


def _messages(code: LinearCode, lost: Sequence[int], flow: Flow) -> dict[int, Bytes]:
    """Over the message x: what each sender has to offer."""
    if flow.messages == "steps":
        return {
            step.step: matmul(local, code.generators[list(step.nodes)].reshape(-1, code.M))
            for step in flow.steps
            if (local := matrix_of(step.local or None)) is not None
        }
    # A partial repair can leave a helper of its way with nothing to send.
    senders = {node for step in flow.steps for node in step.nodes}.intersection(flow.nodes)
    if flow.messages != "own":
        return {helper: code.generators[helper] for helper in senders}
    ways = code.repairs(lost[0], flow.nodes) if len(lost) == 1 else []
    ways = [way for way in ways if code.regenerating or len(way) == len(flow.nodes)]
    sends = ways[0] if len(ways) == 1 else {h: own_messages(code, h, lost) for h in flow.nodes}
    return {h: matmul(send, code.generators[h]) for h, send in sends.items() if h in senders}


def _sum_over_edges(
    lost: Bytes, held: Bytes, messages: dict[int, Bytes], subtrees: _Subtrees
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
