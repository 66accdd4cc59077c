"""The wanted rows as a sum of terms, each from one node and along its own route.

A node may have several terms, so unlike contributions they can describe a forest.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from meshmend.codes.algebra.linalg import factor, inverse
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.planning.algebra.combining import compress_to_rank, compress_to_sums, lay_steps
from meshmend.nodes.planning.algebra.contributions import Contribution
from meshmend.nodes.planning.algebra.problem import PlanningProblem, Scheme
from meshmend.nodes.planning.plan import Step
from meshmend.nodes.planning.tree import Route, Tree, route_to, routes_of, tree_through

# By route and coordinate: a row for each symbol, which weighs that node's stored rows.
Terms = Mapping[tuple[Route, int], Bytes]


@dataclass(frozen=True)
class Forest:
    symbols: Bytes  # a basis of the wanted rows, as combinations of them
    terms: Terms

    @classmethod
    def of_tree(cls, scheme: Scheme, helpers: Sequence[str], tree: Tree) -> "Forest":
        problem, terms = scheme.problem, {}
        routes = {problem.task.root: (), **routes_of(tree)}
        for vertex, own in scheme.contributions(scheme.recipe(helpers)).items():
            weights = np.hsplit(matmul(own.weights, own.send), len(own.nodes))
            for node, term in zip(own.nodes, weights, strict=True):
                terms[routes[vertex], node] = term
        return cls(np.eye(problem.task.goal.height(problem.code), dtype=np.uint8), terms)

    def steps(self, problem: PlanningProblem, *, merge: bool) -> tuple[Step, ...]:
        """A link carries a partial sum for each symbol; with `merge`, only a basis of those."""
        by_route: dict[Route, dict[int, Bytes]] = defaultdict(dict)
        for (route, node), term in self.terms.items():
            if term.any():
                by_route[route][node] = term
        tree, height = tree_through(problem.task.root, by_route), len(self.symbols)
        joining = {}
        for at in range(len(tree)):
            if own := by_route.get(route_to(tree, at)):
                nodes = tuple(sorted(own))
                rows = np.hstack([own[node] for node in nodes])
                weights, send = factor(rows) if merge else _one_by_one(rows)
                joining[at] = Contribution(send, weights, nodes)
        compress = compress_to_rank if merge else compress_to_sums([1] * height)
        root, *others = lay_steps(tree, joining, compress, problem.combines)
        assert root.combine is not None
        return replace(root, combine=matmul(inverse(self.symbols), root.combine)), *others


def _one_by_one(rows: Bytes) -> tuple[Bytes, Bytes]:
    """As `factor`, but every row that is not zero is sent."""
    sent = rows.any(axis=1)
    return np.eye(len(rows), dtype=np.uint8)[:, sent], rows[sent]
