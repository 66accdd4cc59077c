"""Networks from a name and a few numbers, such as `ring:12`. Vertices count from 0, hosts first."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, pairwise, product
from typing import NamedTuple

from meshmend.emulator.topology.draft import UNSTATED, Draft
from meshmend.emulator.topology.limits import MAX_VERTICES, check_size
from meshmend.errors import InputError
from meshmend.nodes.network import Vertex

Position = tuple[float, float]


def _draft(
    positions: Sequence[Position | None],
    edges: Iterable[tuple[int, int]],
    hosts: int = MAX_VERTICES,
) -> Draft:
    names = [str(number) for number in range(len(positions))]
    vertices = {
        name: Vertex(switch=number >= hosts, position=positions[number])
        for number, name in enumerate(names)
    }
    return Draft(vertices, {(names[a], names[b]): UNSTATED for a, b in edges})


def _circle(count: int) -> list[Position]:
    angles = (2 * math.pi * number / count for number in range(count))
    return [(round(math.sin(angle), 9), round(math.cos(angle), 9)) for angle in angles]


def _tiers(*sizes: int) -> list[Position]:
    """Rows of equal width from the bottom up, each spread evenly."""
    return [
        ((place + 0.5) / size, tier / len(sizes))
        for tier, size in enumerate(sizes)
        for place in range(size)
    ]


def _path(n: int) -> Draft:
    check_size(vertices=n)
    return _draft([(float(number), 0.0) for number in range(n)], pairwise(range(n)))


def _ring(n: int) -> Draft:
    check_size(vertices=n)
    return _draft(_circle(n), pairwise([*range(n), 0] if n > 2 else range(n)))


def _star(n: int) -> Draft:
    check_size(vertices=n)
    return _draft([(0.0, 0.0), *_circle(n - 1)], ((0, leaf) for leaf in range(1, n)))


def _complete(n: int) -> Draft:
    check_size(vertices=n, links=math.comb(n, 2))
    return _draft(_circle(n), combinations(range(n), 2))


def _tree(branching: int, height: int) -> Draft:
    check_size(vertices=height + 1)
    sizes, n = [1], 1
    for _ in range(height):
        sizes.append(sizes[-1] * branching)
        n += sizes[-1]
        check_size(vertices=n)
    positions = [(x, 1 - y) for x, y in _tiers(*sizes)]
    return _draft(positions, (((child - 1) // branching, child) for child in range(1, n)))


def _grid(rows: int, columns: int) -> Draft:
    n = rows * columns
    check_size(vertices=n)
    across = [(cell, cell + 1) for cell in range(n) if (cell + 1) % columns]
    down = [(cell, cell + columns) for cell in range(n - columns)]
    positions = [(float(x), float(-y)) for y, x in product(range(rows), range(columns))]
    return _draft(positions, across + down)


def _leaf_spine(leaves: int, spines: int, hosts_per_leaf: int) -> Draft:
    hosts = leaves * hosts_per_leaf
    n = hosts + leaves + spines
    check_size(vertices=n, links=hosts + leaves * spines)
    edges = [(host, hosts + host // hosts_per_leaf) for host in range(hosts)]
    edges += product(range(hosts, hosts + leaves), range(hosts + leaves, n))
    return _draft(_tiers(hosts, leaves, spines), edges, hosts)


def _racks(racks: int, hosts_per_rack: int) -> Draft:
    return _leaf_spine(racks, 1, hosts_per_rack)


def _fat_tree(k: int) -> Draft:
    """k pods of k/2 edge and k/2 aggregation switches, under (k/2)^2 core switches."""
    if k % 2:
        raise InputError(f"K, the ports of a switch, must be even; use {k + 1}")
    half = k // 2
    tier, hosts = k * half, k * half * half
    check_size(vertices=hosts + 2 * tier + half * half, links=3 * hosts)
    edge, aggregation, core = hosts, hosts + tier, hosts + 2 * tier
    edges = [(host, edge + host // half) for host in range(hosts)]
    for pod, upper, port in product(range(k), range(half), range(half)):
        switch = aggregation + pod * half + upper
        edges += [(edge + pod * half + port, switch), (switch, core + upper * half + port)]
    return _draft(_tiers(hosts, tier, tier, half * half), edges, hosts)


def _erdos_renyi(n: int, probability: float, seed: int) -> Draft:
    if probability > 1:
        raise InputError("P is a probability; use a number from 0 to 1")
    check_size(vertices=n, links=math.comb(n, 2) * probability)
    import networkx as nx

    # Below this the chance of any edge is nil, and networkx divides by log(1 - p) = 0.
    graph = nx.fast_gnp_random_graph(n, probability if probability > 1e-15 else 0, seed=seed)
    return _draft([None] * n, graph.edges)


def _regular(n: int, degree: int, seed: int) -> Draft:
    if degree >= n or n * degree % 2:
        raise InputError("no such graph exists; make DEGREE less than N, and N times DEGREE even")
    check_size(vertices=n, links=n * degree // 2)
    import networkx as nx

    # Sampling a dense graph directly almost never ends; its complement is sparse.
    sparse = min(degree, n - 1 - degree)
    graph = nx.random_regular_graph(sparse, n, seed=seed)
    return _draft([None] * n, (graph if sparse == degree else nx.complement(graph)).edges)


def _geometric(n: int, radius: float, seed: int) -> Draft:
    radius = min(radius, 2.0)  # already more than the unit square's diagonal
    check_size(vertices=n, links=math.comb(n, 2) * min(1, math.pi * radius**2))
    import networkx as nx

    graph = nx.random_geometric_graph(n, radius, seed=seed)
    return _draft([tuple(graph.nodes[number]["pos"]) for number in range(n)], graph.edges)


class _Generator(NamedTuple):
    build: Callable[..., Draft]
    parameters: str
    example: str
    random: bool = False


GENERATORS = {
    "path": _Generator(_path, "N", "8"),
    "ring": _Generator(_ring, "N", "12"),
    "star": _Generator(_star, "N", "7"),
    "complete": _Generator(_complete, "N", "14"),
    "tree": _Generator(_tree, "BRANCHING,HEIGHT", "2,2"),
    "grid": _Generator(_grid, "ROWS,COLUMNS", "4,5"),
    "erdos-renyi": _Generator(_erdos_renyi, "N,P", "50,0.1", random=True),
    "regular": _Generator(_regular, "N,DEGREE", "50,3", random=True),
    "geometric": _Generator(_geometric, "N,RADIUS", "50,0.3", random=True),
    "fat-tree": _Generator(_fat_tree, "K", "4"),
    "leaf-spine": _Generator(_leaf_spine, "LEAVES,SPINES,HOSTS_PER_LEAF", "8,4,16"),
    "racks": _Generator(_racks, "RACKS,HOSTS_PER_RACK", "4,6"),
}


def generate(name: str, arguments: str, *, seed: int) -> Draft:
    generator = GENERATORS[name]
    parameters, words = generator.parameters.split(","), arguments.split(",")
    usage = f"write {name}:{generator.parameters}, like {name}:{generator.example}"
    if len(words) != len(parameters):
        raise InputError(f"wrong number of values; {usage}")
    numbers = [_number(*pair, usage) for pair in zip(parameters, words, strict=True)]
    return generator.build(*numbers, seed) if generator.random else generator.build(*numbers)


def _number(parameter: str, word: str, usage: str) -> float:
    whole = parameter not in ("P", "RADIUS")
    least = 1 if whole and parameter != "HEIGHT" else 0
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not least <= number < math.inf or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{parameter} must be {kind} of {least} or more; {usage}")
    # Every whole parameter is a floor on the vertex count, so the cap changes no outcome.
    return min(int(number), 2 * MAX_VERTICES) if whole else number
