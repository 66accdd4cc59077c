"""The order of choices, and the planner's quick scores that steer the search."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache, partial
from math import fsum
from typing import NamedTuple, TypeVar

from meshmend.codes import LinearCode
from meshmend.emulator.advice.problem import Holders, Problem, overhead
from meshmend.emulator.advice.result import TIE
from meshmend.emulator.placement.survival import is_symmetric
from meshmend.nodes.planning.planner import estimate_task
from meshmend.nodes.planning.task import Task, TreeGoal
from meshmend.nodes.planning.tree import breadth_first_tree
from meshmend.nodes.planning.view import View

Item = TypeVar("Item")
_KEPT_VIEWS = 256
_SEARCH_WORK = {"bfs": 0, "min-traffic": 3, "min-time": 12, "forest": 60}


class Score(NamedTuple):
    mean: float  # of the goal's measure
    worst: float
    mean_payload_bytes: float  # tells placements apart where links are free


def ranked(
    items: Iterable[Item], score: Callable[[Item], Score], code: Callable[[Item], LinearCode]
) -> list[Item]:
    """By mean, then by worst; ties go to the simpler code, and then to the earlier item."""
    left = [(score(item), _complexity(code(item)), item) for item in items]
    order = []
    while left:
        tied = list(range(len(left)))
        for figure in (0, 1):
            bar = min(left[at][0][figure] for at in tied) * (1 + TIE)
            tied = [at for at in tied if left[at][0][figure] <= bar]
        order.append(left.pop(min(tied, key=lambda at: left[at][1]))[2])
    return order


def _complexity(code: LinearCode) -> tuple[bool, int, int, Fraction, int]:
    return code.family != "rs", code.l, len(code.parts), overhead(code), code.d


@lru_cache(maxsize=1024)
def is_interchangeable(code: LinearCode) -> bool:
    """Whether a repair costs the same whichever coordinate each vertex holds."""
    with_choice = (part.code for part in code.parts if part.code.d < code.n - 1)
    compulsory = (x.compulsory_helpers(node) for x in with_choice for node in range(code.n))
    return is_symmetric(code) and not any(compulsory)


class Scorer:
    def __init__(self, problem: Problem, tree: TreeGoal) -> None:
        self._problem = problem
        self._policy = replace(problem.setup.config.policy, tree=tree)
        self._view: Callable[[str], View] = lru_cache(_KEPT_VIEWS)(partial(View, problem.network))
        self._known: dict[Hashable, tuple[float, int]] = {}
        self._tree_size = cache(self._count_tree)
        network = problem.network
        speeds = {link.bits_per_second for link in network.directed_links().values()}
        vertices = network.vertices.values()
        capped = any(v.nic_in or v.nic_out or v.disk or v.compute for v in vertices)
        self._uneven = capped or len(speeds) > 1

    def score(self, code: LinearCode, holders: Holders, failed: Iterable[int] = ()) -> Score:
        """Over the failures of these coordinates, or of all."""
        values, sizes = zip(
            *(self._repair(code, holders, one) for one in failed or range(code.n)), strict=True
        )
        # Rounded, so that a last digit is no reason to move a node.
        mean, worst = (float(f"{x:.10g}") for x in (fsum(values) / len(values), max(values)))
        return Score(mean, worst, sum(sizes) / len(sizes))

    def work(self, code: LinearCode, holders: Holders) -> int:
        """Of one failure's estimate, in visits to a vertex. Budgets count this, never time."""
        network, n = self._problem.network, code.n
        visits = self._tree_size(holders)
        if self._uneven and len({part.code.d for part in code.parts}) > 1:
            visits *= n * n // 4  # the planner tries swapping the helpers' shares
        reach = 60 + (len(network.vertices) + network.edge_count) // 10
        return visits + _SEARCH_WORK[self._policy.tree] * n * reach // 8

    def _count_tree(self, holders: Holders) -> int:
        root, *others = dict.fromkeys(holders)
        return max(len(breadth_first_tree(self._view(root), others)), len(holders))

    def _repair(self, code: LinearCode, holders: Holders, failed: int) -> tuple[float, int]:
        root = holders[failed]
        view = self._view(root)
        key: Hashable = code, failed, holders
        if is_interchangeable(code):
            # The planner then works out one coordinate's rank profile, and not all n.
            holders, failed = tuple(view.nearest_first(holders)), 0
            key = code, holders[: code.d + 1] if self._policy.tree == "bfs" else holders
        if key not in self._known:
            columns = self._problem.columns(code)
            task = Task.of_whole_node(code, holders, failed, columns)
            estimate = estimate_task(code, view, task, self._policy)
            value = estimate.seconds if self._problem.goal == "time" else estimate.cost * columns
            self._known[key] = value, estimate.symbols * columns
        return self._known[key]
