"""What the root of one operation has learned about faults and liars, and so must plan round."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from meshmend.nodes.config import Config
from meshmend.nodes.context import NodeContext
from meshmend.nodes.integrity.evidence import Evidence
from meshmend.nodes.interface import Assignment
from meshmend.nodes.link.orders import Trouble
from meshmend.nodes.network import Edge
from meshmend.nodes.planning.plan import Plan, Portion
from meshmend.nodes.planning.planner import choose_plans
from meshmend.nodes.planning.task import Limits, ShortageError, Task
from meshmend.nodes.planning.view import View, Views


class Beliefs:
    """Shared by all the stripes of the operation. It only grows, until `forget_faults`."""

    def __init__(self, context: NodeContext, assignment: Assignment) -> None:
        liars = context.config.liars or 0
        self.evidence = Evidence(
            assignment.operation, context.vertex, liars, context.actions.append
        )
        self._context = context
        self._assignment = assignment
        self._links_down: set[Edge] = set()
        self._missing: set[tuple[int, str]] = set()
        self._views = Views(context.config.network, context.vertex)

    def learn(self, stripe: int, trouble: Trouble) -> None:
        self._links_down.update(trouble.links)
        if trouble.missing is not None:
            self._missing.add((stripe, trouble.missing))

    def forget_faults(self) -> None:
        """Links heal and nodes come back. Liars stay liars."""
        self._links_down.clear()
        self._missing.clear()

    def view_for_questions(self) -> View:
        """Answers are signed, so they may pass through liars."""
        return self._views.without(self._limits().closed_links)

    def plan(self, stripe: int, task: Task) -> list[Portion]:
        usable = frozenset(
            vertex
            for vertex in task.candidates - self.evidence.accused
            if (stripe, vertex) not in self._missing
        )
        config, task = self._context.config, replace(task, candidates=usable)
        return choose_plans(config.code, self._views, task, config.policy, self._limits())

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


def first_plans(config: Config, root: str, assignment: Assignment) -> Iterator[Plan]:
    """What a root would plan for each stripe while it knows of no fault. This needs no node."""
    views = Views(config.network, root)
    limits = Limits(
        frozenset(assignment.closed_links), helpers=assignment.helpers, tree=assignment.tree
    )
    for stripe, wanted in assignment.wanted.items():
        held = range(config.code.l if root in config.placement.holders(stripe) else 0)
        task = config.task(root, stripe, wanted, held)
        with suppress(ShortageError):
            portions = choose_plans(config.code, views, task, config.policy, limits)
            yield from (portion.plan for portion in portions)
