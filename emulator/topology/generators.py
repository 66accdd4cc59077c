"""Networks from a name and a few numbers, such as `ring:12`. Vertices count from 0, hosts first."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

from meshmend.emulator.common.seeds import derive_seed
from meshmend.emulator.topology.draft import UNSTATED, Draft
from meshmend.emulator.topology.limits import MAX_VERTICES, check_size
from meshmend.emulator.topology.settings import SettingError, TopologySettings
from meshmend.errors import InputError
from meshmend.nodes.network import Vertex

if TYPE_CHECKING:
    import networkx as nx

Position = tuple[float, float]

_MOST_DRAWS = 200
# A large graph gets fewer draws, so that a hopeless one is refused in seconds.
_FEWEST_DRAWS = 3
_MOST_DRAWN = 1_000_000  # vertices and links, over all the draws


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


def _erdos_renyi(n: int, probability: float, seed: int) -> "nx.Graph[int]":
    if probability > 1:
        raise InputError("P is a probability; use a number from 0 to 1")
    check_size(vertices=n, links=math.comb(n, 2) * probability)
    import networkx as nx

    # Below this the chance of any edge is nil, and networkx divides by log(1 - p) = 0.
    probability = probability if probability > 1e-15 else 0
    graph: nx.Graph[int] = nx.fast_gnp_random_graph(n, probability, seed=seed)
    return graph


def _regular(n: int, degree: int, seed: int) -> "nx.Graph[int]":
    if degree >= n or n * degree % 2:
        raise InputError("no such graph exists; make DEGREE less than N, and N times DEGREE even")
    check_size(vertices=n, links=n * degree // 2)
    import networkx as nx

    # Sampling a dense graph directly almost never ends; its complement is sparse.
    sparse = min(degree, n - 1 - degree)
    graph = nx.random_regular_graph(sparse, n, seed=seed)
    return graph if sparse == degree else nx.complement(graph)


def _geometric(n: int, radius: float, seed: int) -> "nx.Graph[int]":
    radius = min(radius, 2.0)  # already more than the unit square's diagonal
    check_size(vertices=n, links=math.comb(n, 2) * _chance_within(radius))
    import networkx as nx

    graph: nx.Graph[int] = nx.random_geometric_graph(n, radius, seed=seed)
    return graph


def _chance_within(r: float) -> float:
    """The chance that two random points of the unit square are at most r apart.

    It is less than the disc's area, since a point near the border has part of its disc outside.
    """
    if r <= 1:
        return math.pi * r**2 - 8 * r**3 / 3 + r**4 / 2
    if r >= math.sqrt(2):
        return 1
    angle = math.asin(1 / r) - math.acos(1 / r)
    return 1 / 3 + 2 * r**2 * (angle - 1) - r**4 / 2 + 4 / 3 * (2 * r**2 + 1) * math.sqrt(r**2 - 1)


def _probability_for(n: int, degree: float) -> float:
    return degree / (n - 1)


def _radius_for(n: int, degree: float) -> float:
    steps = 10**9  # in a unit of length
    wanted = _probability_for(n, degree)
    return bisect_left(range(2 * steps), wanted, key=lambda at: _chance_within(at / steps)) / steps


def _whole_degree(n: int, degree: float) -> int:
    if degree % 1 or n * degree % 2:
        raise SettingError(
            f"no regular graph of {n:,} vertices has the degree {degree:g}; use a whole number, "
            "and an even one if topology.n is odd",
            key="degree",
        )
    return int(degree)


class _Generator(NamedTuple):
    build: Callable[..., Any]  # gives a Draft; a random one takes a seed, and gives a graph
    parameters: str
    example: str
    # Only a random generator has this: its second value, from N and the mean degree.
    for_degree: Callable[[int, float], float] | None = None


GENERATORS = {
    "path": _Generator(_path, "N", "8"),
    "ring": _Generator(_ring, "N", "12"),
    "star": _Generator(_star, "N", "7"),
    "complete": _Generator(_complete, "N", "14"),
    "tree": _Generator(_tree, "BRANCHING,HEIGHT", "2,2"),
    "grid": _Generator(_grid, "ROWS,COLUMNS", "4,5"),
    "erdos-renyi": _Generator(_erdos_renyi, "N,P", "50,0.1", _probability_for),
    "regular": _Generator(_regular, "N,DEGREE", "50,3", _whole_degree),
    "geometric": _Generator(_geometric, "N,RADIUS", "50,0.3", _radius_for),
    "fat-tree": _Generator(_fat_tree, "K", "4"),
    "leaf-spine": _Generator(_leaf_spine, "LEAVES,SPINES,HOSTS_PER_LEAF", "8,4,16"),
    "racks": _Generator(_racks, "RACKS,HOSTS_PER_RACK", "4,6"),
}
# These may be named bare, and then take their values from topology.n and topology.degree.
BARE = [name for name, each in GENERATORS.items() if each.parameters.split(",")[0] == "N"]


def needs_values(name: str) -> str:
    return f'the generator needs its values; write it like "{name}:{GENERATORS[name].example}"'


def is_bare(source: object) -> bool:
    return isinstance(source, str) and source in BARE


def check_size_keys(settings: TopologySettings) -> None:
    """A size that had no effect would label a sweep's rows falsely, so it is an error."""
    source = settings.source
    if is_bare(source):
        keys = ["n", "degree"] if GENERATORS[source].for_degree else ["n"]
        if missing := [f"topology.{key}" for key in keys if getattr(settings, key) is None]:
            fix = f"or set {' and '.join(missing)} (a file is ./{source})"
            raise SettingError(f"{needs_values(source)}, {fix}", key="source")
    elif given := [key for key in ("n", "degree") if getattr(settings, key) is not None]:
        raise SettingError(
            f"only a generator that is named without its values takes this key; take the key "
            f"out, or set topology.source to one of {', '.join(BARE)}",
            key=given[0],
        )


def generate(name: str, arguments: str | None, settings: TopologySettings, seed: int) -> Draft:
    """`arguments` is the text after the colon, or None if the generator is named bare."""
    generator = GENERATORS[name]
    numbers = _bare_values(generator, settings) if arguments is None else _values(name, arguments)
    if generator.for_degree:
        return _draw(lambda seed: generator.build(*numbers, seed), seed, settings.connected)
    draft: Draft = generator.build(*numbers)
    return draft


def _draw(draw: Callable[[int], "nx.Graph[int]"], seed: int, connected: bool) -> Draft:
    import networkx as nx

    graph, draws = draw(seed), 1
    affordable = _MOST_DRAWN // (len(graph) + graph.number_of_edges())
    while connected and not nx.is_connected(graph):
        if draws >= min(_MOST_DRAWS, max(_FEWEST_DRAWS, affordable)):
            largest = max(map(len, nx.connected_components(graph)))
            raise SettingError(
                f"none of {draws} draws of this graph is connected (the largest part of the last "
                f"has {largest:,} of its {len(graph):,} vertices); make it denser, or set "
                "topology.connected = false to work within one part",
                key="connected",
            )
        graph, draws = draw(derive_seed(seed, "draw", draws)), draws + 1
    places = nx.get_node_attributes(graph, "pos")
    positions = [tuple(places[number]) if places else None for number in range(len(graph))]
    draft = _draft(positions, graph.edges)
    draft.applied |= {"degree", "connected"}
    return draft


def _bare_values(generator: _Generator, settings: TopologySettings) -> list[float]:
    n, degree = settings.n, settings.degree
    assert n is not None  # by check_size_keys
    if generator.for_degree is None or degree is None:
        return [n]
    if degree > n - 1:
        raise SettingError(
            f"{degree:g} is more than the {n - 1:,} neighbours that a vertex can have among "
            f"{n:,}; lower it, or raise topology.n",
            key="degree",
        )
    return [n, generator.for_degree(n, degree)]


def _values(name: str, arguments: str) -> list[float]:
    generator = GENERATORS[name]
    parameters, words = generator.parameters.split(","), arguments.split(",")
    usage = f"write {name}:{generator.parameters}, like {name}:{generator.example}"
    if len(words) != len(parameters):
        raise InputError(f"wrong number of values; {usage}")
    return [_number(*pair, usage) for pair in zip(parameters, words, strict=True)]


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
