"""The ways in which a task can be done: by the code's own messages, or by reading nodes.

Where any k or any d nodes will do, one scheme leaves the choice of helpers to the search. Otherwise
each set of helpers that is worth trying is a scheme of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.planning.algebra.combining import (
    Compression,
    compress_to_rank,
    compress_to_sums,
)
from meshmend.nodes.planning.algebra.contributions import (
    Contribution,
    Contributions,
    decoding_contributions,
    own_messages,
    regenerating_contributions,
    retrieval_contributions,
    rows_within,
    solved_contributions,
)
from meshmend.nodes.planning.algebra.problem import PlanningProblem, Scheme
from meshmend.nodes.planning.algebra.reading import ways_to_read
from meshmend.nodes.planning.algebra.row_counts import (
    Layer,
    RowCounts,
    decoding_counts,
    fixed_counts,
    is_mds,
    reading_counts,
    regenerating_counts,
)
from meshmend.nodes.planning.arcs import is_priced
from meshmend.nodes.planning.plan import Messages
from meshmend.nodes.planning.task import ShortageError, Strategy

_MOST_WAYS = 16
_MOST_WORK_FOR_OTHER_ORDERS = 10**8  # multiplications, roughly


def allowed_schemes(problem: PlanningProblem, *, regenerate: bool = True) -> list[Scheme]:
    """Those that the strategy allows, the one that wins a tie first. Raises ShortageError."""
    if problem.task.source is not None:
        return [_copy(problem, problem.task.source)]
    apart = _apart(problem)
    strategy = problem.policy.strategy
    if problem.task.message_rows:
        return _together(problem, _reads(apart, problem.task.message_rows))
    if problem.task.wanted is None:
        return _together(problem, _retrievals(apart))
    own = _own_repairs(apart) if regenerate and strategy != "decode" else []
    if not own:
        return _together(problem, _readings(apart, "decode", fallback=strategy != "decode"))
    rivals = rival_decodes(problem) if strategy == "auto" and own[0].messages == "own" else []
    return [*_together(problem, own), *rivals]


def rival_decodes(problem: PlanningProblem) -> list[Scheme]:
    """The decodes that can do what the code's own messages cannot."""
    code = problem.code
    if code.regenerating and code.d == code.k and is_mds(code):  # its own repair is a decode
        return []
    try:
        found = _readings(_apart(problem), "af" if problem.policy.strategy == "af" else "decode")
    except ShortageError:
        return []
    return _together(problem, [replace(scheme, used="decode") for scheme in found])


def _shares_vertices(problem: PlanningProblem) -> bool:
    return len(set(problem.task.holders)) < len(problem.task.holders)


def _apart(problem: PlanningProblem) -> PlanningProblem:
    return problem.by_coordinate() if _shares_vertices(problem) else problem


def _together(problem: PlanningProblem, schemes: list[Scheme]) -> list[Scheme]:
    return [each.on_vertices(problem) for each in schemes] if _shares_vertices(problem) else schemes


def _used(problem: PlanningProblem) -> Strategy:
    return "rank" if problem.policy.strategy == "auto" else problem.policy.strategy


def _compression(used: Strategy, part_heights: Sequence[int]) -> Compression | None:
    if used == "ip":
        return compress_to_sums(part_heights)
    return None if used == "af" else compress_to_rank


def _own_repairs(problem: PlanningProblem) -> list[Scheme]:
    """By the messages that the code defines. Where it defines none, reading is its own repair."""
    code, task, used = problem.code, problem.task, _used(problem)
    if code.regenerating and not task.also:
        counts = regenerating_counts(code, task, used)
        if len(problem.in_reach) >= counts.helper_count and counts.compulsory <= {
            *problem.in_reach
        }:
            heights = [len(rows_within(part, task.wanted or ())) for part in code.parts]
            contributions = partial(regenerating_contributions, code, task)
            return [
                Scheme(problem, used, "own", counts, contributions, _compression(used, heights))
            ]
        if code.family != "custom":  # a user's d may be more than some helpers need
            return []
    elif _repairs_by_reading(problem):
        return _readings(problem, used)
    elif not task.also:
        ways = sorted(code.repairs(task.lost[0], problem.nodes), key=partial(_distance, problem))
        whole = len(ways) <= _MOST_WAYS or used == "af"
        found = (_with_messages(problem, way, used, "own", trim=False) for way in ways[:_MOST_WAYS])
        return [replace(scheme, complete=whole) for scheme in found if scheme]
    scheme = _with_messages(problem, _offers(problem), used, "own") if code.has_matrices else None
    return [] if scheme is None else [replace(scheme, complete=False)]


def _repairs_by_reading(problem: PlanningProblem) -> bool:
    code = problem.code
    if code.regenerating:
        return code.d == code.k and is_mds(code)
    return not all(map(code.repairs, problem.task.lost))


def _distance(problem: PlanningProblem, way: Mapping[int, Bytes]) -> tuple[float, int]:
    """What forwarding the way's messages costs; then how early its helpers come."""
    places = {node: place for place, node in enumerate(problem.nodes)}
    lengths = _lengths(problem)
    cost = sum(len(matrix) * lengths[places[node]] for node, matrix in way.items())
    return cost, sum(map(places.__getitem__, way))


def _lengths(problem: PlanningProblem) -> Sequence[float]:
    """For each node, the hops to the root; or the price, where the search follows prices."""
    if not problem.policy.least_traffic or not is_priced(problem.view.network):
        return [problem.view.hops[vertex] for vertex in problem.vertices]
    arcs = problem.view.arcs
    ((prices, _next_hops),) = arcs.towards([0])
    return [float(prices[arcs.index[vertex]]) for vertex in problem.vertices]


def _offers(problem: PlanningProblem) -> dict[int, Bytes]:
    """What each node would send for any of the lost ones, compulsory helpers first."""
    code, lost = problem.code, problem.task.lost
    needed = frozenset().union(*map(code.compulsory_helpers, lost))
    offers = {}
    for node in sorted(problem.nodes, key=lambda node: node not in needed):
        if len(offer := own_messages(code, node, lost)):
            offers[node] = offer
    return offers


def _readings(problem: PlanningProblem, used: Strategy, *, fallback: bool = False) -> list[Scheme]:
    """Repairs from the stored rows themselves."""
    code, task = problem.code, problem.task
    if not code.any_k_decode or len(problem.in_reach) < code.k:
        return [replace(each, fallback=fallback) for each in _nearest_that_suffice(problem, used)]
    counts = decoding_counts(code, task)
    if used == "af":
        counts = reading_counts(code, skipped=0, whole_nodes=True)
    # Held rows can spread a contribution over more rows, so try without them too. They never
    # help an MDS code, where k - 1 other nodes say nothing of a lost row.
    with_held = task.held and not is_mds(code) and used != "af"
    tasks = [replace(task, held=()) if task.held else task, *([task] if with_held else [])]
    compress = _compression(used, [task.height(code)])
    solvers = (partial(decoding_contributions, code, one) for one in tasks)
    return [Scheme(problem, used, "whole", counts, each, compress, fallback) for each in solvers]


def _retrievals(problem: PlanningProblem) -> list[Scheme]:
    code, task, used = problem.code, problem.task, _used(problem)
    own = [task.root] if len(task.held) == code.l else []
    if not code.any_k_decode or len(problem.in_reach) < code.k - len(own):
        return _nearest_that_suffice(problem, used)

    def contributions(helpers: Sequence[str]) -> Contributions:
        return retrieval_contributions(code, task, [*own, *helpers], whole_nodes=used == "af")

    counts = reading_counts(code, skipped=len(own), whole_nodes=used == "af")
    return [Scheme(problem, used, "whole", counts, contributions, None)]


def _reads(problem: PlanningProblem, wanted: tuple[int, ...]) -> list[Scheme]:
    measures = [_lengths(problem)]
    if problem.policy.tree == "min-time":
        measures.append(_times(problem))
    orders = (np.array(problem.nodes, int)[np.argsort(each, kind="stable")] for each in measures)
    used, schemes = _used(problem), []
    for nodes in dict.fromkeys(tuple(order.tolist()) for order in orders):
        ways = ways_to_read(problem.code, wanted, nodes, repair_messages=used != "decode")
        for sends, own in ways[:_MOST_WAYS]:
            if scheme := _with_messages(problem, sends, used, "own" if own else "whole"):
                schemes.append(replace(scheme, complete=False))
    if not schemes:
        count = len(problem.nodes)
        raise ShortageError(f"the {count} intact nodes in reach do not determine what is read")
    return schemes


def _times(problem: PlanningProblem) -> Sequence[float]:
    """For each node, about how long one of its rows takes to be asked for and to arrive."""
    arcs, size = problem.view.arcs, problem.task.columns
    weights = 2 * arcs.latencies_ns + size * arcs.service_ns[: len(arcs.links)]
    routes, _next_hops = arcs.spread(weights + 1, {0: 0.0})
    times = routes + size * arcs.service_ns[arcs.servers("disk")]
    return [float(times[arcs.index[vertex]]) for vertex in problem.vertices]


def _nearest_that_suffice(problem: PlanningProblem, used: Strategy) -> list[Scheme]:
    code, task, count = problem.code, problem.task, len(problem.nodes)
    found: dict[frozenset[int], Scheme] = {}
    if not is_mds(code):  # where fewer than k nodes say nothing
        whole = np.eye(code.l, dtype=np.uint8)
        for order in _orders(problem):
            scheme = _with_messages(problem, dict.fromkeys(order, whole), used, "whole")
            if scheme is None:
                break
            found.setdefault(frozenset(scheme.nodes or ()), replace(scheme, complete=False))
    if found:
        return list(found.values())
    if not code.any_k_decode:
        raise ShortageError(f"the {count} intact nodes in reach do not determine the lost data")
    needed = code.k - (task.wanted is None and len(task.held) == code.l)
    raise ShortageError(f"{count} intact nodes are in reach, and {needed} are needed")


def _orders(problem: PlanningProblem) -> Iterator[list[int]]:
    """Nearest first. Equally near nodes take turns to lead, since a few of them may suffice."""
    code, lengths = problem.code, dict(zip(problem.nodes, _lengths(problem), strict=True))
    yield sorted(problem.nodes, key=lengths.__getitem__)
    task, work = problem.task, code.n**2 * code.l * code.M**2
    if task.wanted is None or work > _MOST_WORK_FOR_OTHER_ORDERS:
        return
    if task.also or not code.repairs(task.lost[0], problem.nodes):
        for first in problem.nodes:
            yield sorted(lengths, key=lambda node: (lengths[node], (node - first) % code.n))


def _with_messages(
    problem: PlanningProblem,
    sends: Mapping[int, Bytes],
    used: Strategy,
    messages: Messages,
    *,
    trim: bool = True,
) -> Scheme | None:
    """The scheme in which these nodes send so much; with `trim`, only the earliest rows needed."""
    code, task = problem.code, problem.task
    if messages == "whole" and task.held and task.own is not None:
        sends = {task.own: np.eye(code.l, dtype=np.uint8)[list(task.held)], **sends}
    retrieving = task.wanted is None and not task.message_rows
    reading_all = retrieving and used == "af"
    solved = solved_contributions(code, task, sends, trim=trim, whole_nodes=reading_all)
    if solved is None:
        return None
    height = task.height(code)
    compress = None if retrieving else _compression(used, [height])
    nodes = tuple(node for each in solved.values() for node in each.nodes if node != task.own)
    helpers = [vertex for vertex in problem.in_reach if vertex in solved]
    counts = fixed_counts(solved, task.root, height, used if compress else "af")
    narrowed = replace(problem, in_reach=helpers)
    return Scheme(narrowed, used, messages, counts, lambda _helpers: solved, compress, nodes=nodes)


def _copy(problem: PlanningProblem, source: str) -> Scheme:
    """The rows as they are, from the vertex that has rebuilt them."""
    code, task = problem.code, problem.task
    if source not in problem.view.hops:
        raise ShortageError(f"{source} is out of reach")
    own, height = task.lost[0], task.height(code)

    def contributions(_helpers: Sequence[str]) -> Contributions:
        identity = np.eye(code.l, dtype=np.uint8)
        return {source: Contribution(identity, identity, (own,))}

    counts = RowCounts((Layer.of_shares({source: (1, height)}, task.root, (0, height)),), True)
    narrowed = replace(problem, in_reach=[source] * (source != task.root))
    return Scheme(narrowed, _used(problem), "copy", counts, contributions, None, nodes=(own,))
