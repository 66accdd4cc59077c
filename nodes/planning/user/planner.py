"""A user's planner: a function from a `Problem` to a tree of steps."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from meshmend.codes.algebra.linalg import express
from meshmend.codes.gf256 import Bytes
from meshmend.codes.linear_code import LinearCode
from meshmend.errors import InputError, PlannerError
from meshmend.nodes.network import NS_PER_SECOND
from meshmend.nodes.planning.algebra.problem import PlanningProblem
from meshmend.nodes.planning.plan import Portion
from meshmend.nodes.planning.planner import plan_task
from meshmend.nodes.planning.task import Policy, ShortageError, Task, target_rows
from meshmend.nodes.planning.user.solving import rows_at_hand, solve_steps
from meshmend.nodes.planning.user.step import Step, from_plan
from meshmend.nodes.planning.view import View

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False)
class Problem:
    """One stripe's repair, as its root sees it. Nodes go by their coordinates."""

    code: LinearCode
    holders: tuple[str, ...]  # the vertex of each node
    root: str
    lost: tuple[int, ...]
    available: tuple[int, ...]
    wanted: Bytes = field(repr=False)  # over the message: the rows that the root must get
    _planning: PlanningProblem = field(repr=False)

    @cached_property
    def graph(self) -> "nx.Graph[str]":
        """What the root believes that it can reach. A link's figures are those towards the root."""
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        view = self._planning.view
        for name in view.network.sorted(view.hops):
            vertex = view.network.vertices[name]
            graph.add_node(name, switch=vertex.switch, rack=vertex.rack, site=vertex.site)
        for near in view.hops:
            for far in view.neighbours(near):
                if not graph.has_edge(near, far):
                    link = view.network.links[far][near]
                    rates = {"bits_per_second": link.bits_per_second, "cost": link.cost}
                    graph.add_edge(near, far, seconds=link.latency_ns / NS_PER_SECOND, **rates)
        return graph

    def default(self) -> Step:
        """The plan that meshmend would make, unsplit."""
        asked = self._planning
        policy = replace(asked.policy, split=False, sizes_only=False)
        (portion,) = plan_task(self.code, asked.view, asked.task, policy)
        return from_plan(self.code, portion.plan.steps)


@dataclass(frozen=True)
class UserPlanner:
    function: Callable[[Problem], Step]
    name: str
    digest: str  # of its source, by which a sweep knows it again

    def __reduce__(self) -> tuple[Any, ...]:
        """Other processes get the function itself, since they may not be able to import it."""
        import inspect

        import cloudpickle

        module = inspect.getmodule(self.function)
        own = module is not None and module.__name__ not in ("__main__", "functools")
        if own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return _unpickled, (cloudpickle.dumps(self.function), self.name, self.digest)
        except Exception as error:  # pickling runs any object's own code
            raise InputError(
                f"the planner {self.name} cannot be sent to other processes ({error}); "
                "have it open files and the like inside the function"
            ) from None
        finally:
            if own:
                cloudpickle.unregister_pickle_by_value(module)

    def plan_task(self, code: LinearCode, view: View, task: Task, policy: Policy) -> list[Portion]:
        """For a repair. The function is asked only if the nodes in reach suffice."""
        asked = PlanningProblem.of(code, view, task, policy)
        wanted = target_rows(code, task.lost, task.wanted)
        whole = code.determines(asked.nodes, task.lost)
        if not whole and express(wanted, rows_at_hand(asked)) is None:
            count = len(asked.nodes)
            raise ShortageError(f"the {count} intact nodes in reach do not determine the loss")
        nodes = task.lost, tuple(sorted(asked.nodes))
        answer = self._call(Problem(code, task.holders, task.root, *nodes, wanted, asked))
        try:
            if not isinstance(answer, Step):
                raise InputError(
                    f"it returned {type(answer).__name__}, and not the root's Step; "
                    "to leave a case to meshmend, return problem.default()"
                )
            return [Portion(replace(solve_steps(asked, answer), search="planner"), task.columns)]
        except InputError as error:
            raise InputError(f"the planner {self.name}: {error}") from None

    def _call(self, problem: Problem) -> object:
        try:
            return self.function(problem)
        except Exception as error:
            raise raised_by(f"the planner {self.name}", error) from error


def raised_by(who: str, error: BaseException) -> PlannerError:
    """With the traceback from the user's first frame on."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, frames)
    return PlannerError(f"{who} raised an error:\n{''.join(lines).rstrip()}")


def _unpickled(function: bytes, name: str, digest: str) -> UserPlanner:
    import pickle

    return UserPlanner(pickle.loads(function), name, digest)
