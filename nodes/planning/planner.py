"""From a task to plans: a pure function of the code, the root's view and the placement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from meshmend.codes.linear_code import LinearCode
from meshmend.nodes.planning.plan import Plan, Portion
from meshmend.nodes.planning.shares import (
    Shares,
    decoding_shares,
    regenerating_shares,
    retrieval_shares,
    rows_within,
)
from meshmend.nodes.planning.steps import Squeeze, lay_steps, squeeze_to_rank, squeeze_to_sums
from meshmend.nodes.planning.task import Policy, ShortageError, Strategy, Task
from meshmend.nodes.planning.tree import breadth_first_tree
from meshmend.nodes.planning.view import View


def plan_task(code: LinearCode, view: View, task: Task, policy: Policy) -> list[Portion]:
    """The plans that do the task, with the columns of each. Raises ShortageError if none can."""
    plans = _Planner(code, view, task, policy).plans()
    return [Portion(min(plans, key=lambda plan: plan.symbols), task.columns)]


@dataclass(frozen=True)
class _Planner:
    code: LinearCode
    view: View
    task: Task
    policy: Policy

    def plans(self) -> Iterator[Plan]:
        """The plans that the strategy allows, the one that wins a tie first."""
        strategy = self.policy.strategy
        in_reach = self.view.nearest_first(self.task.candidates)
        if self.task.wanted is None:
            yield self._retrieval(in_reach)
            return
        helpers = self._repair_helpers(in_reach) if strategy != "decode" else None
        if helpers is not None:
            yield self._regeneration(helpers, "rank" if strategy == "auto" else strategy)
        if helpers is None or strategy == "auto":
            fallback = helpers is None and strategy != "decode"
            yield from (replace(plan, fallback=fallback) for plan in self._decodes(in_reach))

    def _repair_helpers(self, in_reach: list[str]) -> list[str] | None:
        """The code's compulsory helpers and the nearest others, d in all, nearest first."""
        failed = self.task.coordinate(self.task.root)
        compulsory = {
            self.task.holders[helper]
            for part in self.code.parts
            for helper in part.code.compulsory_helpers(failed)
        }
        if len(in_reach) < self.code.d or not compulsory <= set(in_reach):
            return None
        chosen = sorted(in_reach, key=lambda helper: helper not in compulsory)
        return self.view.nearest_first(chosen[: max(self.code.d, len(compulsory))])

    def _regeneration(self, helpers: list[str], used: Strategy) -> Plan:
        squeeze: Squeeze | None = None
        if used == "ip":
            wanted = self.task.wanted or ()
            squeeze = squeeze_to_sums([len(rows_within(part, wanted)) for part in self.code.parts])
        elif used == "rank":
            squeeze = squeeze_to_rank
        return self._lay(helpers, regenerating_shares(self.code, self.task, helpers), squeeze, used)

    def _decodes(self, in_reach: list[str]) -> Iterator[Plan]:
        helpers = self._nearest(in_reach, self.code.k)
        tasks = [replace(self.task, held=())] + ([self.task] if self.task.held else [])
        for task in tasks:
            shares = decoding_shares(self.code, task, helpers)
            needed = [helper for helper in helpers if shares[helper].meaning.any()]
            yield self._lay(needed, shares, squeeze_to_rank, "decode")

    def _retrieval(self, in_reach: list[str]) -> Plan:
        own = [self.task.root] if len(self.task.held) == self.code.l else []
        helpers = self._nearest(in_reach, self.code.k - len(own))
        whole_nodes = self.policy.strategy == "af"
        shares = retrieval_shares(self.code, self.task, own + helpers, whole_nodes=whole_nodes)
        used: Strategy = "rank" if self.policy.strategy == "auto" else self.policy.strategy
        return self._lay(helpers, shares, None, used)

    def _nearest(self, in_reach: list[str], count: int) -> list[str]:
        if len(in_reach) < count:
            raise ShortageError(f"{len(in_reach)} intact nodes are in reach, and {count} are needed")
        return in_reach[:count]

    def _lay(
        self, helpers: Sequence[str], shares: Shares, squeeze: Squeeze | None, used: Strategy
    ) -> Plan:
        tree = breadth_first_tree(self.view, helpers)
        return Plan(lay_steps(tree, shares, squeeze, self._combines), tuple(helpers), used)

    def _combines(self, vertex: str) -> bool:
        if vertex in self.task.holders:
            return True
        if self.policy.relays is None:
            return not self.view.network.vertices[vertex].switch
        return self.policy.relays == "combine"
