"""From what a user's steps send to how they form it.

A step is *given* if its rows are known: it has `sends`, or it stores. Any other is *open*. A given
step is solved with the open steps between it and the next given ones, whose rows then follow from
the strategy. An open step that feeds several is first solved for each of them, and then counts as
given, with all the rows that they need of it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from meshmend.codes.algebra.linalg import block_diagonal, express, factor, independent_rows, rank
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.errors import InputError, ParameterError
from meshmend.nodes.planning import plan
from meshmend.nodes.planning.algebra.combining import compress_to_rank, compress_to_sums
from meshmend.nodes.planning.algebra.contributions import own_messages
from meshmend.nodes.planning.algebra.problem import PlanningProblem
from meshmend.nodes.planning.algebra.schemes import allowed_schemes
from meshmend.nodes.planning.joint import GroupScheme, route_of, send_home, sent_on
from meshmend.nodes.planning.task import ShortageError
from meshmend.nodes.planning.tree import Branch
from meshmend.nodes.planning.user.checking import Asked, checked
from meshmend.nodes.planning.user.step import Step, in_order

_MOST_USES = 1_000_000  # of open steps that feed several, whose number can double at each


@dataclass(eq=False)
class _Use:
    """A step, as it serves one given step."""

    asked: Asked
    is_open: bool
    children: list["_Use"] = field(default_factory=list)  # none at a given step below the top
    nodes: tuple[int, ...] = ()
    local: Bytes | None = None
    combine: Bytes | None = None
    rows: int = 0  # none once solved: the step is left out

    @property
    def vertex(self) -> str:
        return self.asked.vertex

    def as_step(self, children: Sequence[int] = ()) -> plan.Step:
        what = self.rows, self.local, self.combine, self.nodes
        return plan.Step(self.vertex, -1, tuple(children), *what)


def rows_at_hand(problem: PlanningProblem) -> Bytes:
    """Over the message: all that the nodes in reach store, and that the root still holds."""
    code, task = problem.code, problem.task
    held = code.generators[task.lost[0]][list(task.held)]
    return np.concatenate([held, code.generators[problem.nodes].reshape(-1, code.M)])


def solve_steps(problem: PlanningProblem, last_steps: Sequence[Step]) -> plan.Plan:
    """Raises InputError, naming the step, if a vertex cannot do as it says."""
    steps = checked(problem, last_steps)
    plain = all(x.takers == 1 and x.sends is None and not x.is_local for x in steps[1:])
    says_stores = len(problem.task.lost) > 1 and any(x.stores for x in in_order(last_steps))
    if plain and not says_stores and (laid := _by_strategy(problem, steps)):
        return sent_on(problem, laid)
    _settle_shared(problem, steps)
    builder, numbers, root = plan.PlanBuilder(), dict[Asked, int](), None
    regions = {x: _solve(problem, x) for x in reversed(steps) if x.is_given}
    for top in _in_use(steps, regions):
        made: dict[_Use, int] = {}
        for use in (use for use in reversed(regions[top]) if use.rows):
            below = (made[x] if x.is_open else numbers[x.asked] for x in use.children if x.rows)
            made[use] = numbers[use.asked] = builder.add(use.as_step(list(below)))
        if top.stores == (problem.task.own,) and top.vertex == problem.task.root:
            root = numbers[top]
        elif top.stores:
            at_root = send_home(problem, builder, numbers[top], top.vertex, top.stores)
            root = root if at_root is None else at_root
    assert root is not None
    for last in (step for step in steps if step.stores):
        builder.reach(root, numbers[last], route_of(problem, problem.task.root, last.vertex))
    laid_steps, own = builder.finish(root), problem.task.own
    nodes = tuple(dict.fromkeys(node for step in laid_steps for node in step.nodes if node != own))
    helpers = dict.fromkeys(step.vertex for step in laid_steps if step.nodes)
    helpers.pop(problem.task.root, None)
    kind = GroupScheme if says_stores else plan.Plan
    return kind(laid_steps, tuple(helpers), nodes, "planner", "steps")


def _in_use(steps: Sequence[Asked], regions: dict[Asked, list[_Use]]) -> list[Asked]:
    """The given steps whose rows lead to a stored node, each after those that feed it."""
    used = {step for step in steps if step.stores}
    for step in steps:
        if step in used:
            below = (child for use in regions[step] for child in use.children if child.rows)
            used.update(child.asked for child in below if not child.is_open)
    return [step for step in reversed(steps) if step in used]


def _by_strategy(problem: PlanningProblem, steps: list[Asked]) -> plan.Plan | None:
    """The strategy's own plan on this tree, from the helpers that are nearest on it."""
    leaves_last = sorted(steps[1:], key=lambda step: (not step.children, -step.depth))
    at_vertex = {step.vertex: step for step in leaves_last}
    in_tree = [at_vertex[vertex] for vertex in problem.in_reach if vertex in at_vertex]
    helping = {step.vertex: step for step in sorted(in_tree, key=lambda step: step.depth)}
    order = [problem.task.root, *helping]
    holders = problem.task.holders
    nodes = [node for vertex in order for node in problem.nodes if holders[node] == vertex]
    vertices = [holders[node] for node in nodes]
    narrowed = replace(problem, nodes=nodes, in_reach=list(helping), vertices=vertices)
    place = {step: at for at, step in enumerate(steps)}
    tree = tuple(
        Branch(s.vertex, place[s.parent] if s.parent else -1, helping.get(s.vertex) is s)
        for s in steps
    )
    plans = []
    with suppress(ShortageError, ParameterError):
        for scheme in allowed_schemes(narrowed):
            with suppress(ShortageError, ParameterError):
                plans.append(scheme.lay(scheme.choose(scheme.problem.in_reach), tree))
    return min(plans, key=lambda each: each.symbols, default=None)


def _settle_shared(problem: PlanningProblem, steps: Sequence[Asked]) -> None:
    """Give each open step that feeds several the rows that they need between them, if any."""
    needs: dict[Asked, list[Bytes]] = {x: [] for x in steps if x.takers > 1 and x.sends is None}
    for top in (step for step in steps if needs and step.is_given):
        outputs: dict[_Use, Bytes] = {}
        for use in (use for use in reversed(_solve(problem, top)) if use.rows):
            blocks = [outputs[x] if x.is_open else x.asked.rows for x in use.children if x.rows]
            if use.local is not None:
                stored = problem.code.generators[list(use.nodes)].reshape(-1, problem.code.M)
                blocks.append(matmul(use.local, stored))
            outputs[use] = use.as_step().output(blocks)
            needs.get(use.asked, []).append(outputs[use])
    for step, blocks in needs.items():
        rows = np.concatenate([np.empty((0, problem.code.M), np.uint8), *blocks])
        step.sends = rows[independent_rows(rows)]


def _solve(problem: PlanningProblem, given: Asked) -> list[_Use]:
    """The given step and the open ones that serve it, each before its children."""
    region, sends = [_Use(given, is_open=False)], given.rows
    for use in region:
        use.children = [_Use(x, x.sends is None, rows=x.height) for x in use.asked.children]
        region += [child for child in use.children if child.is_open]
        if len(region) > _MOST_USES:
            raise given.error(
                f"has over {_MOST_USES:,} ways through steps without sends; give some"
            )
    inputs = [x for use in region for x in use.children if x.rows and not x.is_open]
    for offers in _offers(problem, region):
        sources: list[tuple[_Use, int | None, Bytes]] = [(x, None, x.asked.rows) for x in inputs]
        sources += [
            (use, node, matmul(send, problem.code.generators[node]))
            for use, own in offers.items()
            for node, send in own.items()
        ]
        known = np.concatenate([sends[:0], *(rows for *_, rows in sources)])
        if (weights := express(sends, known)) is not None:
            break
    else:
        raise _cannot_form(problem, given, known)
    ends = np.cumsum([len(rows) for *_, rows in sources])[:-1]
    streams, own_weights = {}, defaultdict[_Use, dict[int, Bytes]](dict)
    for (use, node, _rows), part in zip(sources, np.hsplit(weights, ends), strict=True):
        if node is None:
            streams[use] = part
        elif part.any():
            own_weights[use][node] = part
    for use in reversed(region):
        blocks = [streams[child] for child in use.children if child.rows]
        if own_weights[use]:
            blocks.append(_read(problem, use, offers[use], own_weights[use]))
        if blocks:
            streams[use] = _combine(problem, use, np.concatenate(blocks, axis=1))
    return region


def _offers(problem: PlanningProblem, region: list[_Use]) -> Iterator[dict[_Use, dict[int, Bytes]]]:
    """By step and node. Open steps offer the code's own messages, or failing that their rows."""
    code, task, (top, *others) = problem.code, problem.task, region
    whole = np.eye(code.l, dtype=np.uint8)
    stored = defaultdict(list)
    for node in problem.nodes:
        stored[task.holders[node]].append(node)
    at_top = dict.fromkeys(stored[top.vertex], whole)
    if task.own in top.asked.stores and task.held:
        at_top[task.lost[0]] = whole[list(task.held)]
    if others and problem.policy.strategy != "decode":
        messages = {node: own_messages(code, node, task.lost) for node in problem.nodes}
        yield {top: at_top} | {
            s: {node: messages[node] for node in stored[s.vertex]} for s in others
        }
    yield {top: at_top} | {use: dict.fromkeys(stored[use.vertex], whole) for use in others}


def _read(
    problem: PlanningProblem, use: _Use, sends: dict[int, Bytes], weights: dict[int, Bytes]
) -> Bytes:
    """Set what the step takes from its disk. Returns the weights of those rows."""
    own = np.concatenate(list(weights.values()), axis=1)
    use.nodes, local = tuple(weights), block_diagonal([sends[node] for node in weights])
    if use.is_open and problem.policy.strategy in ("af", "ip"):
        used = own.any(axis=0)
        use.local = local[used]
        return own[:, used]
    basis, coordinates = factor(own)
    use.local = matmul(coordinates, local)
    return basis


def _combine(problem: PlanningProblem, use: _Use, weights: Bytes) -> Bytes:
    """Set what the step does with its inputs. Returns the weights of its output."""
    strategy = problem.policy.strategy
    if not use.is_open:
        use.rows = len(weights)
        if use.asked.stores or not np.array_equal(weights, np.eye(len(weights))):
            use.combine = weights
        forwards = problem.policy.relays == "forward" and not problem.combines(use.vertex)
        if forwards and (np.count_nonzero(weights, axis=1) > 1).any():
            raise use.asked.error(
                'combines rows, but repair.relays is "forward"; set it to "combine"'
            )
        return weights
    if strategy != "af" and problem.combines(use.vertex):
        compress = compress_to_sums([len(weights)]) if strategy == "ip" else compress_to_rank
        shorter, combine = compress(weights)
        if 0 < shorter.shape[1] < weights.shape[1]:
            weights, use.combine = shorter, combine
    use.rows = weights.shape[1]
    return weights


def _cannot_form(problem: PlanningProblem, step: Asked, inputs: Bytes) -> InputError:
    sends = step.rows
    short = rank(np.concatenate([inputs, sends])) - rank(inputs)
    row = next(at for at in range(len(sends)) if express(sends[at : at + 1], inputs) is None)
    what = "the lost rows" if step.stores else "its sends"
    own = [str(node) for node in problem.nodes if problem.task.holders[node] == step.vertex]
    stores = f"node {', '.join(own)}" if own else "no available node"
    fix = "have its children send more" if step.children else "give it children, or other sends"
    if step.unclaimed:
        fix += f", or give a step stores={list(step.unclaimed)}, since none stores that"
    return step.error(
        f"cannot form row {row} of {what}: it stores {stores}, and lacks {short} of "
        f"{rank(sends)} independent rows; {fix}"
    )
