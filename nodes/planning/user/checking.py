"""Checks a user's steps against the problem, and says what each must form."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.errors import InputError, suggestion
from meshmend.nodes.planning.algebra.problem import PlanningProblem
from meshmend.nodes.planning.user.step import Step, in_order


@dataclass(eq=False)
class Asked:
    """A step as the user asked for it. One that stores feeds no other."""

    vertex: str
    sends: Bytes | None  # over the message; in a step that stores, the rows of `stores`
    children: list["Asked"] = field(default_factory=list)
    stores: tuple[int, ...] = ()  # lost coordinates; any whose home is elsewhere is sent on
    unclaimed: tuple[int, ...] = ()  # those of them that the user's `stores` left out
    parent: "Asked | None" = None  # the first step that it feeds
    takers: int = 0
    depth: int = 0
    is_local: bool = False  # it feeds a step on its own vertex

    @property
    def height(self) -> int:
        return 0 if self.sends is None else len(self.sends)

    @property
    def is_given(self) -> bool:
        return bool(self.height)

    @property
    def rows(self) -> Bytes:
        assert self.sends is not None
        return self.sends

    def error(self, fault: str) -> InputError:
        route, step = [self.vertex], self.parent
        while step is not None:
            route += [] if step.vertex == route[-1] else [step.vertex]
            step = step.parent
        where = f"which sends to {' → '.join(route[1:])}" if route[1:] else "the root"
        where = "a last step" if self.parent is None and self.depth else where
        return InputError(f"the step at {self.vertex!r}, {where}, {fault}")


def checked(problem: PlanningProblem, last_steps: Sequence[Step]) -> list[Asked]:
    """Each step before its children, and first the one for unclaimed nodes. Raises InputError."""
    given, made, last = in_order(last_steps), dict[Step, Asked](), list[Asked]()
    fed = {child for step in given for child in step.children}
    for each in reversed(given):
        own = made[each] = Asked(each.vertex, each.sends, [made[x] for x in each.children])
        if each not in fed:
            own.stores = each.stores
            last.insert(0, own)
        elif each.stores:  # it does two things with the same inputs, so a third step gathers those
            own.children = [Asked(each.vertex, None, own.children)] if own.children else []
            last.insert(0, Asked(each.vertex, None, own.children, each.stores))
    last.sort(key=lambda step: (bool(step.stores), step.vertex != problem.task.root))
    for place, step in enumerate(last):
        step.depth = int(place > 0 or step.vertex != problem.task.root)
    steps = in_order(last)
    for step in steps:
        for child in step.children:
            if child.parent is None:
                child.parent, child.depth = step, step.depth + 1
            child.takers += 1
            child.is_local |= child.vertex == step.vertex
            _check_link(problem, child, step.vertex)
        _check_sends(problem, step)
    _share_out_lost(problem, last)
    return steps


def _check_sends(problem: PlanningProblem, step: Asked) -> None:
    if step.sends is None:
        return
    if (width := step.sends.shape[1]) != problem.code.M:
        raise step.error(
            f"has rows of {width} numbers; rows over the message have M={problem.code.M}"
        )
    if not step.sends.any():
        raise step.error("sends nothing but zeros; leave it out")


def _check_link(problem: PlanningProblem, step: Asked, parent: str) -> None:
    view = problem.view
    if step.vertex not in view.network.vertices:
        raise step.error(f"is at no vertex; {suggestion(step.vertex, view.network.vertices)}")
    if step.vertex == parent or parent not in view.network.vertices:
        return
    if step.vertex not in view.network.links[parent]:
        hint = suggestion("", view.neighbours(parent))
        raise step.error(f"has no link to {parent!r}; for its child, {hint}")
    if step.vertex not in view.neighbours(parent):
        raise step.error(
            "is out of reach, after a fault or by the event's tree; keep to problem.graph, "
            "or return problem.default()"
        )


def _share_out_lost(problem: PlanningProblem, last: Sequence[Asked]) -> None:
    """Give each last step its lost rows. The first gets all that no step stores."""
    task, code, left = problem.task, problem.code, list(problem.task.lost)
    for step in last:
        for node in step.stores:
            if node not in task.lost:
                raise step.error(f"stores node {node}, but problem.lost is {task.lost} this time")
            if node not in left:
                raise step.error(f"stores node {node}, as another step does; keep one")
            if task.holders[node] != step.vertex:
                raise step.error(
                    f"stores node {node}, whose home is {task.holders[node]!r}; move it"
                )
            left.remove(node)
    first, any_stores = last[0], len(left) < len(task.lost)
    if first.vertex != task.root and not (any_stores and first.vertex in problem.view.hops):
        raise first.error(f"must be at problem.root, which is {task.root!r} in this repair")
    first.stores += tuple(left)
    first.unclaimed = tuple(left) if any_stores else ()
    wanted = task.goal.target(code)
    own = wanted[: len(wanted) - (len(task.lost) - 1) * code.l]
    for step in last:
        if not step.stores:
            raise step.error("feeds no step and stores no node; give it stores=[...], or a parent")
        rows = np.concatenate([own if x == task.own else code.generators[x] for x in step.stores])
        if step.sends is not None and not np.array_equal(step.sends, rows):
            raise step.error("must end with the lost rows; leave out its sends")
        step.sends = rows
