"""The routes of a plan, before any algebra."""

from collections.abc import Iterable, Mapping

from msgspec import Struct

from meshmend.nodes.planning.view import View


class Branch(Struct, frozen=True):
    """One visit to a vertex. A stream that detours through a switch visits it twice."""

    vertex: str
    parent: int  # a position in the tree; -1 at the root
    helps: bool = False  # the vertex adds its own message on this visit


Tree = tuple[Branch, ...]  # the root first, and every parent before its children

Route = tuple[str, ...]  # the vertices from the root, which is left out, to a helper

# By helper. Routes that begin alike share those branches, so a tree and its routes say the same.
Routes = Mapping[str, Route]


def breadth_first_tree(
    view: View, helpers: Iterable[str], parents: Mapping[str, str] | None = None
) -> Tree:
    """The union of the helpers' shortest routes to the root, by hops."""
    helping, parents = set(helpers), parents or view.parents
    on_routes = {view.root}
    for vertex in helping:
        while vertex not in on_routes:
            on_routes.add(vertex)
            vertex = parents[vertex]
    position = {vertex: index for index, vertex in enumerate(view.nearest_first(on_routes))}
    return tuple(
        Branch(vertex, position[parents[vertex]] if index else -1, vertex in helping)
        for vertex, index in position.items()
    )


def children_of(tree: Tree) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in tree]
    for index, branch in enumerate(tree[1:], start=1):
        children[branch.parent].append(index)
    return children


def tree_of_routes(root: str, routes: Routes) -> Tree:
    return tree_through(root, routes.values())


def tree_through(root: str, routes: Iterable[Route]) -> Tree:
    position = {(-1, root): 0}
    helping = set()
    for route in sorted(routes):
        at = 0
        for vertex in route:
            at = position.setdefault((at, vertex), len(position))
        helping.add(at)
    return tuple(Branch(vertex, parent, at in helping) for (parent, vertex), at in position.items())


def route_to(tree: Tree, index: int) -> Route:
    climbed = []
    while index:
        climbed.append(tree[index].vertex)
        index = tree[index].parent
    return tuple(reversed(climbed))


def routes_of(tree: Tree) -> Routes:
    return {branch.vertex: route_to(tree, at) for at, branch in enumerate(tree) if branch.helps}
