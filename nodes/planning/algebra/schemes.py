"""The ways in which a task can be done, each before its helpers and tree are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from meshmend.codes.linear_code import LinearCode, first_helpers
from meshmend.nodes.planning.algebra.combining import (
    Compression,
    compress_to_rank,
    compress_to_sums,
    lay_steps,
)
from meshmend.nodes.planning.algebra.contributions import (
    Contributions,
    decoding_contributions,
    regenerating_contributions,
    retrieval_contributions,
    rows_within,
)
from meshmend.nodes.planning.algebra.row_counts import (
    RowCounts,
    decoding_counts,
    is_mds,
    reading_counts,
    regenerating_counts,
)
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.planning.task import Policy, ShortageError, Strategy, Task
from meshmend.nodes.planning.tree import Tree
from meshmend.nodes.planning.view import View


@dataclass(frozen=True, eq=False)
class PlanningProblem:
    """All that `plan_task` is given."""

    code: LinearCode
    view: View
    task: Task
    policy: Policy
    in_reach: list[str]  # the candidates, nearest first

    def combines(self, vertex: str) -> bool:
        if vertex in self.task.holders:
            return True
        if self.policy.relays is None:
            return not self.view.network.vertices[vertex].switch
        return self.policy.relays == "combine"


@dataclass(frozen=True, eq=False)
class Scheme:
    problem: PlanningProblem
    used: Strategy
    counts: RowCounts
    contributions: Callable[[Sequence[str]], Contributions]
    compress: Compression | None
    fallback: bool = False

    def choose(self, ranked: Sequence[str]) -> list[str]:
        return first_helpers(ranked, self.counts.compulsory, self.counts.helper_count)

    def lay(self, helpers: Sequence[str], tree: Tree) -> Plan:
        contributions = self.contributions(helpers)
        if self.used == "decode" and self.problem.task.wanted is not None:
            helpers = [helper for helper in helpers if contributions[helper].weights.any()]
            contributions = {
                name: contribution
                for name, contribution in contributions.items()
                if contribution.weights.any()
            }
        steps = lay_steps(tree, contributions, self.compress, self.problem.combines)
        return Plan(steps, tuple(helpers), self.used, fallback=self.fallback)


def allowed_schemes(problem: PlanningProblem, *, regenerate: bool) -> list[Scheme]:
    """Those that the strategy allows, the one that wins a tie first."""
    if problem.task.wanted is None:
        return [_retrieval(problem)]
    strategy = problem.policy.strategy
    own = _regeneration(problem) if regenerate and strategy != "decode" else None
    if own is None:
        return _decodes(problem, fallback=strategy != "decode")
    return [own, *(rival_decodes(problem) if strategy == "auto" else [])]


def rival_decodes(problem: PlanningProblem) -> list[Scheme]:
    """The decodes that can do what the code's own repair cannot."""
    code = problem.code
    # With d = k, an MDS code's own repair is a decode.
    if len(problem.in_reach) < code.k or (code.d == code.k and is_mds(code)):
        return []
    if problem.policy.strategy != "af":
        return _decodes(problem, fallback=False)
    counts = reading_counts(code, skipped=0, whole_nodes=True)
    contributions = partial(decoding_contributions, code, replace(problem.task, held=()))
    return [Scheme(problem, "decode", counts, contributions, None)]


def _regeneration(problem: PlanningProblem) -> Scheme | None:
    """The code's own repair, if its helpers are in reach."""
    code, task = problem.code, problem.task
    used: Strategy = "rank" if problem.policy.strategy == "auto" else problem.policy.strategy
    counts = regenerating_counts(code, task, used)
    if len(problem.in_reach) < counts.helper_count or not counts.compulsory <= set(
        problem.in_reach
    ):
        return None
    compress: Compression | None = None
    if used == "ip":
        heights = [len(rows_within(part, task.wanted or ())) for part in code.parts]
        compress = compress_to_sums(heights)
    elif used == "rank":
        compress = compress_to_rank
    return Scheme(problem, used, counts, partial(regenerating_contributions, code, task), compress)


def _decodes(problem: PlanningProblem, *, fallback: bool) -> list[Scheme]:
    code, task = problem.code, problem.task
    _require(problem, code.k)
    # Held rows can spread a contribution over more rows, so try without them too. They never
    # help an MDS code, where k - 1 other nodes say nothing of a lost row.
    tasks = [replace(task, held=()), *([task] if task.held and not is_mds(code) else [])]
    counts = decoding_counts(code, task)
    return [
        Scheme(
            problem,
            "decode",
            counts,
            partial(decoding_contributions, code, one),
            compress_to_rank,
            fallback,
        )
        for one in tasks
    ]


def _retrieval(problem: PlanningProblem) -> Scheme:
    code, task = problem.code, problem.task
    own = [task.root] if len(task.held) == code.l else []
    _require(problem, code.k - len(own))
    whole_nodes = problem.policy.strategy == "af"

    def contributions(helpers: Sequence[str]) -> Contributions:
        return retrieval_contributions(code, task, [*own, *helpers], whole_nodes=whole_nodes)

    used: Strategy = "rank" if problem.policy.strategy == "auto" else problem.policy.strategy
    counts = reading_counts(code, skipped=len(own), whole_nodes=whole_nodes)
    return Scheme(problem, used, counts, contributions, None)


def _require(problem: PlanningProblem, count: int) -> None:
    if len(problem.in_reach) < count:
        raise ShortageError(
            f"{len(problem.in_reach)} intact nodes are in reach, and {count} are needed"
        )
