"""From what a user's steps send to how they form it.

A step with `sends` is *given*, as the root always is; any other is *open*. A given step is solved
with the open steps between it and the next given ones, whose rows then follow from the strategy.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from meshmend.codes.algebra.linalg import block_diagonal, express, factor, rank
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.errors import InputError, ParameterError, suggestion
from meshmend.nodes.planning import plan
from meshmend.nodes.planning.algebra.combining import compress_to_rank, compress_to_sums
from meshmend.nodes.planning.algebra.contributions import own_messages
from meshmend.nodes.planning.algebra.problem import PlanningProblem
from meshmend.nodes.planning.algebra.schemes import allowed_schemes
from meshmend.nodes.planning.task import ShortageError, target_rows
from meshmend.nodes.planning.tree import Branch
from meshmend.nodes.planning.user.step import Step


@dataclass(eq=False)
class _Unsolved:
    vertex: str
    parent: "_Unsolved | None"
    sends: Bytes | None
    children: list["_Unsolved"] = field(default_factory=list)
    nodes: tuple[int, ...] = ()
    local: Bytes | None = None
    combine: Bytes | None = None
    rows: int = 0  # none once solved: the step is left out

    @property
    def route(self) -> list[str]:
        """The vertices of the steps above it, up to the root."""
        route, step = [], self.parent
        while step is not None:
            route.append(step.vertex)
            step = step.parent
        return route

    def error(self, fault: str) -> InputError:
        where = f"which sends to {' → '.join(self.route)}" if self.parent else "the root"
        return InputError(f"the step at {self.vertex!r}, {where}, {fault}")


def rows_at_hand(problem: PlanningProblem) -> Bytes:
    """Over the message: all that the nodes in reach store, and that the root still holds."""
    code, task = problem.code, problem.task
    held = code.generators[task.lost[0]][list(task.held)]
    return np.concatenate([held, code.generators[problem.nodes].reshape(-1, code.M)])


def solve_steps(problem: PlanningProblem, root: Step) -> plan.Plan:
    """Raises InputError, naming the step, if a vertex cannot do as it says."""
    steps = _checked(problem, root)
    if all(step.sends is None for step in steps[1:]) and (laid := _by_strategy(problem, steps)):
        return laid
    for step in reversed(steps):
        if step.sends is not None:
            _solve(problem, step, step.sends)
    place = {step: at for at, step in enumerate(step for step in steps if step.rows)}
    laid_steps = tuple(
        plan.Step(
            step.vertex,
            -1 if step.parent is None else place[step.parent],
            tuple(place[child] for child in step.children if child.rows),
            step.rows,
            step.local,
            step.combine,
            step.nodes,
        )
        for step in place
    )
    own = problem.task.own
    nodes = tuple(dict.fromkeys(node for step in place for node in step.nodes if node != own))
    helpers = dict.fromkeys(step.vertex for step in place if step.nodes)
    helpers.pop(problem.task.root, None)
    return plan.Plan(laid_steps, tuple(helpers), nodes, "planner", "steps")


def _checked(problem: PlanningProblem, root: Step) -> list[_Unsolved]:
    code, task, steps = problem.code, problem.task, list[_Unsolved]()
    for given, at in root.walk():
        parent = steps[at] if steps else None
        steps.append(step := _Unsolved(given.vertex, parent, given.sends))
        if parent is not None:
            parent.children.append(step)
            _check_link(problem, step, parent.vertex)
        elif step.vertex != task.root:
            raise step.error(f"must be at problem.root, which is {task.root!r} in this repair")
        if step.sends is not None and step.sends.shape[1] != code.M:
            width = step.sends.shape[1]
            raise step.error(f"has rows of {width} numbers; rows over the message have M={code.M}")
        if step.sends is not None and not step.sends.any():
            raise step.error("sends nothing but zeros; leave it out")
    wanted = target_rows(code, task.lost, task.wanted)
    if root.sends is not None and not np.array_equal(root.sends, wanted):
        raise steps[0].error("must end with the lost rows; leave out its sends")
    steps[0].sends = wanted
    return steps


def _check_link(problem: PlanningProblem, step: _Unsolved, parent: str) -> None:
    view = problem.view
    if step.vertex not in view.network.vertices:
        raise step.error(f"is at no vertex; {suggestion(step.vertex, view.network.vertices)}")
    if step.vertex not in view.network.links[parent]:
        hint = suggestion("", view.neighbours(parent))
        raise step.error(f"has no link to {parent!r}; for its child, {hint}")
    if step.vertex not in view.neighbours(parent):
        raise step.error(
            "is out of reach, after a fault or by the event's tree; keep to problem.graph, "
            "or return problem.default()"
        )


def _by_strategy(problem: PlanningProblem, steps: list[_Unsolved]) -> plan.Plan | None:
    """The strategy's own plan on this tree, from the helpers that are nearest on it."""
    leaves_last = sorted(steps[1:], key=lambda step: (not step.children, -len(step.route)))
    at_vertex = {step.vertex: step for step in leaves_last}
    in_tree = [at_vertex[vertex] for vertex in problem.in_reach if vertex in at_vertex]
    helping = {step.vertex: step for step in sorted(in_tree, key=lambda step: len(step.route))}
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


def _solve(problem: PlanningProblem, top: _Unsolved, sends: Bytes) -> None:
    region = [top]
    for step in region:
        region += [child for child in step.children if child.sends is None]
    given = [child for step in region for child in step.children if child.sends is not None]
    for offers in _offers(problem, region):
        sources = [(step, None, step.sends) for step in given if step.sends is not None]
        sources += [
            (step, node, matmul(send, problem.code.generators[node]))  # type: ignore[misc]
            for step, own in offers.items()
            for node, send in own.items()
        ]
        inputs = np.concatenate([sends[:0], *(rows for *_, rows in sources)])
        if (weights := express(sends, inputs)) is not None:
            break
    else:
        raise _cannot_form(problem, top, sends, inputs)
    ends = np.cumsum([len(rows) for *_, rows in sources])[:-1]
    streams, own_weights = {}, defaultdict[_Unsolved, dict[int, Bytes]](dict)
    for (step, node, _rows), part in zip(sources, np.hsplit(weights, ends), strict=True):
        if node is None:
            streams[step] = part
        elif part.any():
            own_weights[step][node] = part
    for step in reversed(region):
        blocks = [streams[child] for child in step.children if child.rows]
        if own_weights[step]:
            blocks.append(_read(problem, step, offers[step], own_weights[step]))
        if blocks:
            streams[step] = _combine(problem, step, np.concatenate(blocks, axis=1))


def _offers(
    problem: PlanningProblem, region: list[_Unsolved]
) -> Iterator[dict[_Unsolved, dict[int, Bytes]]]:
    """By step and node. Open steps offer the code's own messages, or failing that their rows."""
    code, task, (top, *others) = problem.code, problem.task, region
    whole = np.eye(code.l, dtype=np.uint8)
    stored = defaultdict(list)
    for node in problem.nodes:
        stored[task.holders[node]].append(node)
    at_top = dict.fromkeys(stored[top.vertex], whole)
    if top.parent is None and task.held:
        at_top[task.lost[0]] = whole[list(task.held)]
    if others and problem.policy.strategy != "decode":
        messages = {node: own_messages(code, node, task.lost) for node in problem.nodes}
        yield {top: at_top} | {
            s: {node: messages[node] for node in stored[s.vertex]} for s in others
        }
    yield {top: at_top} | {step: dict.fromkeys(stored[step.vertex], whole) for step in others}


def _read(
    problem: PlanningProblem, step: _Unsolved, sends: dict[int, Bytes], weights: dict[int, Bytes]
) -> Bytes:
    """Set what the step takes from its disk. Returns the weights of those rows."""
    own = np.concatenate(list(weights.values()), axis=1)
    step.nodes, local = tuple(weights), block_diagonal([sends[node] for node in weights])
    if step.sends is None and problem.policy.strategy in ("af", "ip"):
        used = own.any(axis=0)
        step.local = local[used]
        return own[:, used]
    basis, coordinates = factor(own)
    step.local = matmul(coordinates, local)
    return basis


def _combine(problem: PlanningProblem, step: _Unsolved, weights: Bytes) -> Bytes:
    """Set what the step does with its inputs. Returns the weights of its output."""
    strategy = problem.policy.strategy
    if step.sends is not None:
        step.rows = len(weights)
        if step.parent is None or not np.array_equal(weights, np.eye(len(weights))):
            step.combine = weights
        forwards = problem.policy.relays == "forward" and not problem.combines(step.vertex)
        if forwards and (np.count_nonzero(weights, axis=1) > 1).any():
            raise step.error('combines rows, but repair.relays is "forward"; set it to "combine"')
        return weights
    if strategy != "af" and problem.combines(step.vertex):
        compress = compress_to_sums([len(weights)]) if strategy == "ip" else compress_to_rank
        shorter, combine = compress(weights)
        if 0 < shorter.shape[1] < weights.shape[1]:
            weights, step.combine = shorter, combine
    step.rows = weights.shape[1]
    return weights


def _cannot_form(
    problem: PlanningProblem, step: _Unsolved, sends: Bytes, inputs: Bytes
) -> InputError:
    short = rank(np.concatenate([inputs, sends])) - rank(inputs)
    row = next(at for at in range(len(sends)) if express(sends[at : at + 1], inputs) is None)
    what = "the lost rows" if step.parent is None else "its sends"
    own = [str(node) for node in problem.nodes if problem.task.holders[node] == step.vertex]
    stores = f"node {', '.join(own)}" if own else "no available node"
    fix = "have its children send more" if step.children else "give it children, or other sends"
    return step.error(
        f"cannot form row {row} of {what}: it stores {stores}, and lacks {short} of "
        f"{rank(sends)} independent rows; {fix}"
    )
