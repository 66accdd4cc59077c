"""A solved plan, turned back into the steps that a planner would write.

A plan has steps that only gather, pick or copy rows within one vertex. They are folded into the
steps that use them, so each step that is left sends over a link or stores.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from meshmend.codes.algebra.linalg import express
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.linear_code import LinearCode
from meshmend.nodes.planning import plan
from meshmend.nodes.planning.user.step import LastSteps, Step

_Matrices = tuple[tuple[int, ...], Bytes | None, Bytes | None]  # nodes, local and combine


@dataclass
class _Folded:
    """A step with those on its own vertex that feed it. Steps go by their places in the plan."""

    children: list[int] = field(default_factory=list)  # on other vertices
    parts: list[int] = field(default_factory=list)  # itself, and what is folded in
    stores: dict[int, int] = field(default_factory=dict)  # for each node, the step with its rows


def from_plan(
    code: LinearCode, steps: Sequence[plan.Step], strategy: str, own: int | None = None
) -> Step | LastSteps:
    """With every step's rows and matrices. `own` is the root's node.

    If the root rebuilds all the lost nodes, the plan ends there, and no step has `stores`.
    """
    outputs, folded = plan.step_outputs(steps, code.generators.__getitem__), _fold(steps)
    homes = {step.stores: at for at, step in enumerate(steps) if step.stores is not None}
    source, *others = {_picked_from(steps, at) for at in (0, *homes.values())}
    if not homes or (not others and steps[source].vertex == steps[0].vertex):
        last = [source if homes else 0]
    else:
        assert own is not None
        last = _add_stores(steps, folded, dict(sorted((homes | {own: 0}).items())))
    in_use = set(last)
    for at in sorted(folded):
        in_use.update(folded[at].children if at in in_use else ())
    made: dict[int, Step] = {}
    for at in sorted(in_use, reverse=True):
        each, stored = folded[at], [outputs[x] for x in folded[at].stores.values()]
        rows = stored if stored and at in last else [outputs[at], *stored]
        sends = np.concatenate(rows) if at in last else outputs[at]
        made[at] = Step(
            steps[at].vertex, [made[x] for x in each.children], sends, stores=each.stores
        )
        if each.parts == [at] and not stored:
            matrices = _own_matrices(steps[at], sum(steps[x].rows for x in each.children))
        else:
            inputs, parts = [outputs[x] for x in each.children], [steps[x] for x in each.parts]
            matrices = _folded_matrices(code, np.concatenate(rows), inputs, parts)
        vars(made[at]).update(zip(("nodes", "local", "combine"), matrices, strict=True))
    for at in last:
        vars(made[at]).update(_strategy=strategy)
    return LastSteps(made[at] for at in last) if last[1:] else made[last[0]]


def _fold(steps: Sequence[plan.Step]) -> dict[int, _Folded]:
    folded: dict[int, _Folded] = {}
    for at, step in reversed(list(enumerate(steps))):
        if not step.rows:
            continue
        each = folded[at] = _Folded(parts=[at])
        for child in (child for child in step.children if child in folded):
            if steps[child].vertex == step.vertex:
                each.children += folded[child].children
                each.parts += folded[child].parts
            else:
                each.children.append(_copied_from(steps, child))
        if each.parts[1:]:
            each.children = list(dict.fromkeys(each.children))
            each.parts = list(dict.fromkeys(each.parts))
    return folded


def _add_stores(
    steps: Sequence[plan.Step], folded: Mapping[int, _Folded], homes: Mapping[int, int]
) -> list[int]:
    """A step that sends takes on a store that has the same inputs. Returns the last steps."""

    def inputs(at: int) -> tuple[str, frozenset[int]]:
        return steps[at].vertex, frozenset(folded[at].children)

    senders = {child for each in folded.values() for child in each.children}
    by_inputs = {inputs(at): at for at in sorted(senders)}
    for node, home in homes.items():
        keeper = folded[by_inputs.setdefault(inputs(home), home)]
        keeper.stores[node] = home
        keeper.parts = list(dict.fromkeys([*keeper.parts, *folded[home].parts]))
    return [at for at in by_inputs.values() if at not in senders]


def _picked_from(steps: Sequence[plan.Step], at: int) -> int:
    while steps[at].picks is not None:
        at = steps[at].children[0]
    return at


def _copied_from(steps: Sequence[plan.Step], at: int) -> int:
    """A step that feeds several vertices has a copy for each."""
    while steps[at].picks is not None:
        child = steps[at].children[0]
        if (steps[child].vertex, steps[child].rows) != (steps[at].vertex, steps[at].rows):
            break
        at = child
    return at


def _own_matrices(step: plan.Step, rows_in: int) -> _Matrices:
    local = np.zeros((0, 0), np.uint8) if step.local is None else step.local.copy()
    if step.combine is not None:
        return step.nodes, local, step.combine.copy()
    return step.nodes, local, np.eye(step.rows, max(step.rows, rows_in), step.picks or 0, np.uint8)


def _folded_matrices(
    code: LinearCode, rows: Bytes, inputs: Sequence[Bytes], parts: Sequence[plan.Step]
) -> _Matrices:
    def stored(nodes: Sequence[int]) -> Bytes:
        return code.generators[list(nodes)].reshape(-1, code.M)

    nodes = tuple(dict.fromkeys(node for part in parts for node in part.nodes))
    read = [matmul(part.local, stored(part.nodes)) for part in parts if part.local is not None]
    local = express(np.concatenate(read), stored(nodes)) if read else np.zeros((0, 0), np.uint8)
    return nodes, local, express(rows, np.concatenate([*inputs, *read]))
