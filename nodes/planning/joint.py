"""Joint repairs: which lost nodes of a stripe are rebuilt together, and how each gets home.

One replacement rebuilds all of its group, and sends the others their rows slice by slice. Every
choice is judged by the plans that the roots themselves would make.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from math import inf

from meshmend.nodes.network import Edge
from meshmend.nodes.planning.algebra.problem import PlanningProblem
from meshmend.nodes.planning.plan import Plan, PlanBuilder
from meshmend.nodes.planning.task import Policy, Rebuild, Task
from meshmend.nodes.planning.view import View

Group = tuple[int, ...]  # coordinates; the first one's replacement rebuilds them all

_MOST_GATHERING_POINTS = 6


class GroupScheme(Plan):
    """A user's plan that says which steps store. It runs even where repairs apart cost less."""

    __slots__ = ()


def in_reach_of(view: View, task: Task) -> Task:
    """Without the lost nodes whose homes the root cannot reach. Those will repair by themselves."""
    apart = {node for node in task.lost[1:] if task.holders[node] not in view.hops}
    if not apart:
        return task
    assert isinstance(task.goal, Rebuild)
    goal = Rebuild(tuple(node for node in task.lost if node not in apart), task.goal.runs)
    return replace(task, goal=goal, missing=task.missing | apart)


def sent_on(problem: PlanningProblem, tree: Plan) -> Plan:
    """From a tree that rebuilds all the lost nodes at the root, the plan that stores each."""
    if not problem.task.lost[1:]:
        return tree
    builder = PlanBuilder()
    task = problem.task
    root = send_home(problem, builder, builder.add_tree(tree.steps), task.root, task.lost)
    assert root is not None
    return replace(tree, steps=builder.finish(root))


def send_home(
    problem: PlanningProblem, builder: PlanBuilder, step: int, vertex: str, lost: Sequence[int]
) -> int | None:
    """Store these nodes, whose rows a step at this vertex has in order.

    Returns the step that has the root's own node, if that is one of them.
    """
    task, root, first = problem.task, None, 0
    assert isinstance(task.goal, Rebuild)
    for node in lost:
        rows = len(task.goal.rows) if node == task.own else problem.code.l
        picked, first = builder.pick(step, first, rows), first + rows
        home = task.root if node == task.own else task.holders[node]
        route = () if home == vertex else route_of(problem, vertex, home)[1:]
        if node == task.own:
            root = builder.carry(picked, route)
        else:
            builder.carry(picked, route, node)
    return root


def route_of(problem: PlanningProblem, start: str, home: str) -> list[str]:
    view = problem.view if start == problem.task.root else problem.view.seen_from(start)
    return route_home(view, home, problem.policy, problem.task.columns, problem.link_loads)


def route_home(
    view: View, home: str, policy: Policy, columns: int, loads: Mapping[Edge, float]
) -> list[str]:
    """The vertices from the root to the home of another lost node, as the tree's goal has it."""
    there = view.seen_from(home)
    if policy.tree == "bfs":
        hops = there.lightest_routes([view.root], loads)[0] if loads else there.parents
        route = [view.root]
        while route[-1] != home:
            route.append(hops[route[-1]])
        return route
    arcs = there.arcs
    if policy.least_traffic:
        return arcs.cheapest_ways(0, [arcs.index[view.root]], loads)[0][::-1]
    return arcs.way(arcs.quickest(columns)[1], arcs.index[view.root])[::-1]


def choose_groups(
    lost: Sequence[int],
    rebuilding: Callable[[Group], float],
    copying: Callable[[int, int], float],
    has_scheme: Callable[[Group], bool],
) -> list[Group]:
    """Groups that together cost less than repairs apart, or else each node alone.

    `rebuilding` is the cost of a group's whole plan. `copying` is the part of it that takes the
    second coordinate from the first one's replacement to its own. Either is infinite where it
    cannot be done. If the plan for all the nodes is a `GroupScheme`, they stay together.
    """
    rebuilding, copying = cache(rebuilding), cache(copying)

    def led_by_each(members: Sequence[int]) -> list[Group]:
        def onward(first: int) -> float:
            return sum(copying(first, node) for node in members if node != first)

        points = sorted(members, key=onward)[:_MOST_GATHERING_POINTS]
        return [(first, *(node for node in members if node != first)) for first in points]

    def gathered(members: Sequence[int]) -> tuple[float, Group]:
        return min((rebuilding(group), group) for group in led_by_each(members))

    alone = {node: rebuilding((node,)) for node in lost}
    left = [node for node in lost if alone[node] < inf]
    groups: list[Group] = []
    if len(left) > 1 and (schemes := list(filter(has_scheme, led_by_each(left)))):
        groups, left = [min(schemes, key=rebuilding)], []
    while len(left) > 1:
        cost, group = gathered(left)
        for node in sorted(left, key=alone.__getitem__):
            # A node that costs far more alone than its share of the group is not worth a try.
            if len(group) > 2 and alone[node] <= 2 * cost / len(group):
                without, smaller = gathered(sorted(set(group) - {node}))
                if without + alone[node] < cost or cost == inf:
                    cost, group = without, smaller
        if cost < sum(map(alone.__getitem__, group)):
            groups.append(group)
        left = [node for node in left if node not in group]
    joined = {node for group in groups for node in group}
    return groups + [(node,) for node in lost if node not in joined]
