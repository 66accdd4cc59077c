"""Bounds on one plan's traffic, from the ranks of what helpers send and never from combining."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from meshmend.codes import LinearCode, matmul
from meshmend.codes.algebra.elimination import row_reduce
from meshmend.codes.algebra.linalg import independent_rows
from meshmend.codes.gf256 import Bytes
from meshmend.nodes.notes import Flow, Planned, matrix_of
from meshmend.nodes.planning.algebra.contributions import own_messages, rows_within
from meshmend.nodes.planning.algebra.row_counts import is_mds

# A sender is a helper's coordinate; or a step's number, where each step has its own message.
_HELD, _LOST = -1, -2  # in place of a sender

_Subtrees = Counter[frozenset[int]]  # how many edges have each set of senders behind them


def repair_bound(code: LinearCode, plan: Planned, flow: Flow) -> int:
    """The sum over hops of H(the lost rows that it feeds | rows held, messages that avoid it)."""
    assert plan.wanted is not None
    assert plan.coordinate is not None
    lost, by_fed = (plan.coordinate, *plan.also), _senders_behind(flow, plan.coordinate)
    rows = {node: plan.wanted if node == lost[0] else range(code.l) for node in lost}
    if sent := _independent_rows_each(code, plan, flow):
        return sum(
            hops * min(sum(len(rows[node]) for node in fed), len(inside) * sent)
            for fed, subtrees in by_fed.items()
            for inside, hops in subtrees.items()
        )
    if plan.also or flow.messages == "steps":
        held, messages = code.generators[lost[0]][list(plan.held)], _messages(code, lost, flow)
        total = 0
        for fed, subtrees in by_fed.items():
            target = np.concatenate([code.generators[node][list(rows[node])] for node in fed])
            total += _sum_over_edges(target, held, messages, subtrees)
        return total
    subtrees = by_fed.get(frozenset(lost), _Subtrees())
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


def _senders_behind(flow: Flow, own: int) -> dict[frozenset[int], _Subtrees]:
    """The hops by the lost nodes that they feed, each with the senders that cannot avoid it.

    A sender cannot if all its ways to those nodes lead through the hop. So this counts ways.
    """
    children = flow.children()
    ways_in: dict[int, Counter[int]] = {}  # to each step, by sender
    for step in reversed(flow.steps):
        ways_in[step.step] = ways = Counter([step.step] if flow.messages == "steps" else step.nodes)
        for child in children[step.step]:
            ways.update(ways_in[child])
    stores = {x.stores: x.step for x in flow.steps if x.stores is not None} | {
        own: flow.steps[0].step
    }
    ways_on = defaultdict[int, Counter[int]](
        Counter, {at: Counter([x]) for x, at in stores.items()}
    )
    for step in flow.steps:
        for child in children[step.step] if step.rows else ():
            ways_on[child].update(ways_on[step.step])
    senders = set[int]().union(*(ways_in[step] for step in stores.values()))
    totals: dict[frozenset[int], Counter[int]] = {}
    found: dict[frozenset[int], _Subtrees] = defaultdict(Counter)
    for step, _link in flow.hops():
        if step.rows:
            behind, onward = ways_in[step.step], ways_on[step.step]
            if (fed := frozenset(onward)) not in totals:
                totals[fed] = sum((ways_in[stores[node]] for node in fed), Counter[int]())
            total, times = totals[fed], onward.total()
            inside = [sender for sender, count in behind.items() if count * times == total[sender]]
            found[fed][frozenset([*inside, *senders.difference(total)])] += 1
    return found


def _independent_rows_each(code: LinearCode, plan: Planned, flow: Flow) -> int | None:
    """A message's rows, where the cut-set bound leaves no slack, so that each of them counts."""
    if not is_mds(code) or code.family in ("custom", "stack") or flow.messages == "steps":
        return None
    if flow.messages != "own":
        return code.l if len(flow.nodes) == code.k else None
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
