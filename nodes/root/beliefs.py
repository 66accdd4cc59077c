"""What the root of one operation has learned about faults and liars, and so must plan round."""

from collections import defaultdict
from dataclasses import replace

from meshmend.nodes.config import Config
from meshmend.nodes.context import NodeContext
from meshmend.nodes.integrity.evidence import Evidence
from meshmend.nodes.interface import Assignment, JobSpec
from meshmend.nodes.link.orders import Trouble
from meshmend.nodes.network import Edge
from meshmend.nodes.planning.plan import Portion
from meshmend.nodes.planning.planner import TaskPlanner, choose_plans
from meshmend.nodes.planning.task import Limits, Load, ShortageError, Task
from meshmend.nodes.planning.view import View, Views


class Beliefs:
    """Shared by all the stripes of the operation. It only grows, until `forget_faults`."""

    def __init__(self, context: NodeContext, assignment: Assignment) -> None:
        liars = context.config.liars or 0
        self.evidence = Evidence(assignment.operation, context.vertex, liars, context.act)
        self.policy = policy = context.config.policy
        if assignment.slice_bytes is not None:
            self.policy = replace(policy, slice_bytes=assignment.slice_bytes)
        self._context = context
        self._assignment = assignment
        self._links_down: set[Edge] = set()
        self._missing: dict[int, set[int]] = defaultdict(set)  # coordinates, by stripe
        self._views = Views(context.config.network, context.vertex)

    def learn(self, stripe: int, trouble: Trouble) -> None:
        self._links_down.update(trouble.links)
        if trouble.missing is not None:
            placement = self._context.config.placement
            self._missing[stripe].update(
                trouble.nodes or placement.coordinates(stripe, trouble.missing)
            )

    def forget_faults(self) -> None:
        """Links heal and nodes come back. Liars stay liars."""
        self._links_down.clear()
        self._missing.clear()

    def view_for_questions(self) -> View:
        """Answers are signed, so they may pass through liars."""
        return self._views.without(self._limits().closed_links)

    def plan(self, stripe: int, task: Task) -> list[Portion]:
        config, accused = self._context.config, self.evidence.accused
        if (missing := self._missing.get(stripe, set())) or accused:
            lying = {node for node, vertex in enumerate(task.holders) if vertex in accused}
            # A source names the wanted coordinate when it no longer has the rebuilt rows.
            gone = task.own in missing or task.source in accused
            task = replace(
                task, missing=task.missing | missing | lying, source=None if gone else task.source
            )
        planner = _planner(config, task)
        return choose_plans(config.code, self._views, task, self.policy, self._limits(), planner)

    def _limits(self) -> Limits:
        root, assignment = self._context.vertex, self._assignment
        down = self._links_down | {(root, port) for port in self._context.ports_down}
        return Limits(
            closed_links=frozenset({*down, *self.evidence.disputed, *assignment.closed_links}),
            closed_vertices=frozenset(self.evidence.false_relays),
            # The far end of a dead link is probably dead itself.
            suspects=frozenset(far for _near, far in down),
            helpers=assignment.helpers,
            tree=assignment.tree,
        )


def first_plans(
    config: Config, views: Views, assignment: Assignment, spec: JobSpec, load: Load | None = None
) -> list[Portion]:
    """What a root would plan for a job while it knows of no fault; nothing if it cannot be done.

    This needs no node. `load` takes the place of the job's own hints.
    """
    limits = Limits(
        frozenset(assignment.closed_links), helpers=assignment.helpers, tree=assignment.tree
    )
    task = spec.task(config, views.root, lambda _coordinate: range(config.code.l))
    try:
        task = task if load is None else replace(task, load=load)
        return choose_plans(config.code, views, task, config.policy, limits, _planner(config, task))
    except ShortageError:
        return []


def _planner(config: Config, task: Task) -> TaskPlanner | None:
    return config.planner.plan_task if config.planner and task.wanted is not None else None
