"""The routes of a plan, before any algebra."""

from collections.abc import Iterable
from dataclasses import dataclass

from meshmend.nodes.planning.view import View


@dataclass(frozen=True, slots=True)
class Branch:
    """One visit to a vertex. A stream that detours through a switch visits it twice."""

    vertex: str
    parent: int  # a position in the tree; -1 at the root
    helps: bool = False  # the vertex adds its own message on this visit


Tree = tuple[Branch, ...]  # the root first, and every parent before its children


def breadth_first_tree(view: View, helpers: Iterable[str]) -> Tree:
    """The union of the helpers' shortest routes to the root, by hops."""
    helping = set(helpers)
    on_routes = {view.root}
    for vertex in helping:
        while vertex not in on_routes:
            on_routes.add(vertex)
            vertex = view.parents[vertex]
    position = {vertex: index for index, vertex in enumerate(view.nearest_first(on_routes))}
    return tuple(
        Branch(vertex, position[view.parents[vertex]] if index else -1, vertex in helping)
        for vertex, index in position.items()
    )


def children_of(tree: Tree) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in tree]
    for index, branch in enumerate(tree[1:], start=1):
        children[branch.parent].append(index)
    return children
