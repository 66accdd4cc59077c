"""The ways in which a task can be done, each before its helpers and tree are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from meshmend.codes.linear_code import LinearCode
from meshmend.nodes.planning.loads import (
    Loads,
    decoding_loads,
    is_mds,
    reading_loads,
    regenerating_loads,
)
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.planning.shares import (
    Shares,
    decoding_shares,
    regenerating_shares,
    retrieval_shares,
    rows_within,
)
from meshmend.nodes.planning.steps import Squeeze, lay_steps, squeeze_to_rank, squeeze_to_sums
from meshmend.nodes.planning.task import Policy, ShortageError, Strategy, Task
from meshmend.nodes.planning.tree import Tree
from meshmend.nodes.planning.view import View


@dataclass(frozen=True, eq=False)
class Job:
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
    job: Job
    used: Strategy
    loads: Loads
    shares: Callable[[Sequence[str]], Shares]
    squeeze: Squeeze | None
    fallback: bool = False

    def choose(self, ranked: Sequence[str]) -> list[str]:
        """The compulsory helpers and the first of the others, in the order given."""
        by_need = sorted(ranked, key=lambda helper: helper not in self.loads.compulsory)
        chosen = set(by_need[: self.loads.helper_count])
        return [helper for helper in ranked if helper in chosen]

    def lay(self, helpers: Sequence[str], tree: Tree) -> Plan:
        shares = self.shares(helpers)
        if self.used == "decode" and self.job.task.wanted is not None:
            helpers = [helper for helper in helpers if shares[helper].meaning.any()]
            shares = {name: share for name, share in shares.items() if share.meaning.any()}
        steps = lay_steps(tree, shares, self.squeeze, self.job.combines)
        return Plan(steps, tuple(helpers), self.used, fallback=self.fallback)


def allowed_schemes(job: Job, *, regenerate: bool) -> list[Scheme]:
    """Those that the strategy allows, the one that wins a tie first."""
    if job.task.wanted is None:
        return [_retrieval(job)]
    strategy = job.policy.strategy
    own = _regeneration(job) if regenerate and strategy != "decode" else None
    if own is None:
        return _decodes(job, fallback=strategy != "decode")
    return [own, *(rival_decodes(job) if strategy == "auto" else [])]


def rival_decodes(job: Job) -> list[Scheme]:
    """The decodes that can do what the code's own repair cannot."""
    code = job.code
    # With d = k, an MDS code's own repair is a decode.
    if len(job.in_reach) < code.k or (code.d == code.k and is_mds(code)):
        return []
    if job.policy.strategy != "af":
        return _decodes(job, fallback=False)
    loads = reading_loads(code, skipped=0, whole_nodes=True)
    shares = partial(decoding_shares, code, replace(job.task, held=()))
    return [Scheme(job, "decode", loads, shares, None)]


def _regeneration(job: Job) -> Scheme | None:
    """The code's own repair, if its helpers are in reach."""
    code, task = job.code, job.task
    used: Strategy = "rank" if job.policy.strategy == "auto" else job.policy.strategy
    loads = regenerating_loads(code, task, used)
    if len(job.in_reach) < loads.helper_count or not loads.compulsory <= set(job.in_reach):
        return None
    squeeze: Squeeze | None = None
    if used == "ip":
        heights = [len(rows_within(part, task.wanted or ())) for part in code.parts]
        squeeze = squeeze_to_sums(heights)
    elif used == "rank":
        squeeze = squeeze_to_rank
    return Scheme(job, used, loads, partial(regenerating_shares, code, task), squeeze)


def _decodes(job: Job, *, fallback: bool) -> list[Scheme]:
    code, task = job.code, job.task
    _require(job, code.k)
    # Held rows can spread a share over more rows, so try without them too. They never help an
    # MDS code, where k - 1 other nodes say nothing of a lost row.
    tasks = [replace(task, held=()), *([task] if task.held and not is_mds(code) else [])]
    loads = decoding_loads(code, task)
    return [
        Scheme(job, "decode", loads, partial(decoding_shares, code, one), squeeze_to_rank, fallback)
        for one in tasks
    ]


def _retrieval(job: Job) -> Scheme:
    code, task = job.code, job.task
    own = [task.root] if len(task.held) == code.l else []
    _require(job, code.k - len(own))
    whole_nodes = job.policy.strategy == "af"

    def shares(helpers: Sequence[str]) -> Shares:
        return retrieval_shares(code, task, [*own, *helpers], whole_nodes=whole_nodes)

    used: Strategy = "rank" if job.policy.strategy == "auto" else job.policy.strategy
    loads = reading_loads(code, skipped=len(own), whole_nodes=whole_nodes)
    return Scheme(job, used, loads, shares, None)


def _require(job: Job, count: int) -> None:
    if len(job.in_reach) < count:
        raise ShortageError(
            f"{len(job.in_reach)} intact nodes are in reach, and {count} are needed"
        )
