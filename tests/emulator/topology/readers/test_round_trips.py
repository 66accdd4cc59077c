"""Random graphs, written in every format and dialect, come back as they were."""

import json
import random
from functools import partial
from typing import NamedTuple

import networkx as nx
import pandas as pd
import pytest

from tests.topology_loading import MS

SIZES = [2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7, 9, 14, 30]
ROUNDS = 3
NAMINGS = {
    "from 0": str,
    "from 1": lambda n: str(n + 1),
    "letters": lambda n: "abcdefghijklmnopqrstuvwxyzäöüß"[n],
    "nodes": lambda n: f"node{n + 1}",
    "addresses": lambda n: f"192.0.2.{n + 1}",
}


class Sample(NamedTuple):
    names: list  # in the order of the file
    links: list  # start, end, Mbit/s and ms, in the order of the file
    weighted: bool

    def graph(self, kind=nx.Graph, **figures):
        graph = kind()
        graph.add_nodes_from(self.names)
        for a, b, rate, delay in self.links:
            stated = {
                key: form.format(rate=rate, delay=delay) if form else delay
                for key, form in figures.items()
            }
            graph.add_edge(a, b, **(stated if self.weighted else {}))
        return graph

    def with_units(self, kind=nx.Graph):
        return self.graph(kind, bandwidth="{rate} Mbit/s", latency="{delay} ms")

    def rows(self, *forms):
        forms = forms if self.weighted else ()
        return [
            [a, b, *(form.format(rate=rate, delay=delay) for form in forms)]
            for a, b, rate, delay in self.links
        ]

    def cells(self, absent="0"):
        delays = {frozenset((a, b)): ms if self.weighted else 1 for a, b, _, ms in self.links}
        return [
            ["0" if a == b else str(delays.get(frozenset((a, b)), absent)) for b in self.names]
            for a in self.names
        ]


def draw(rng, size, naming, *, in_order):
    shape = rng.choice(["path", "star", "tree", "sparse", "dense"])
    graph = {"path": nx.path_graph(size), "star": nx.star_graph(size - 1)}.get(shape)
    if graph is None:
        graph = nx.random_labeled_tree(size, seed=rng)
        extra = nx.gnp_random_graph(size, {"sparse": 0.1, "dense": 0.7}.get(shape, 0), seed=rng)
        graph.add_edges_from(extra.edges)
    vertices, edges = sorted(graph), sorted(map(sorted, graph.edges))
    if rng.random() < 0.5:
        edges = [rng.sample(edge, 2) for edge in rng.sample(edges, len(edges))]
        vertices = vertices if in_order else rng.sample(vertices, size)
    name, most = NAMINGS[naming], rng.choice([3, 200])  # small weights look like vertices
    links = [(name(a), name(b), rng.randint(1, most), rng.randint(1, most)) for a, b in edges]
    return Sample(list(map(name, vertices)), links, weighted=rng.random() < 0.5)


def joined(rows, separator):
    return "".join(separator.join(row) + "\n" for row in rows)


def markdown(header, *rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def headed(sample, *headings):
    return [headings if sample.weighted else headings[:2], *sample.rows("{delay}", "{rate}")]


def labelled(sample, corner, absent="0"):
    corner = corner if sample.weighted else ""
    rows = zip(sample.names, sample.cells(absent), strict=True)
    return [[corner, *sample.names], *([name, *cells] for name, cells in rows)]


def lines(writer, *arguments, **options):
    return "\n".join(writer(*arguments, **options)) + "\n"


def node_link(sample, key):
    return json.dumps(nx.node_link_data(sample.with_units(), edges=key))


def sndlib_text(sample):
    nodes = "".join(f" {name}\n" for name in sample.names)
    links = "".join(
        f" L{n} ( {a} {b} ) {rate * sample.weighted} 0 0 0 ( )\n"
        for n, (a, b, rate, _) in enumerate(sample.links)
    )
    return f"?SNDlib native format\nNODES (\n{nodes})\nLINKS (\n{links})\n"


def sndlib_xml(sample):
    nodes = "".join(f'<node id="{name}"/>' for name in sample.names)
    links = "".join(
        f"<link><source>{a}</source><target>{b}</target><preInstalledModule>"
        f"<capacity>{rate * sample.weighted}</capacity></preInstalledModule></link>"
        for a, b, rate, _ in sample.links
    )
    inner = f"<nodes>{nodes}</nodes><links>{links}</links>"
    return f"<network><networkStructure>{inner}</networkStructure></network>"


def ns3(sample, separator):
    switches = sample.names[2::2]
    counts = f"{len(sample.names)} {len(switches)} {len(sample.links)}"
    links = sample._replace(weighted=True).rows("{rate}Mbps", "{delay}ms", "0")
    return f"{counts}\n{separator.join(switches)}\n{joined(links, ' ')}"


def brite(sample):
    nodes = [[name, "5", "7", "1", "1", "-1", "RT_NODE"] for name in sample.names]
    links = sample._replace(weighted=True).rows("9.5", "{delay}.0", "{rate}.0", "-1", "-1", "E_RT")
    edges = [[str(number), *link] for number, link in enumerate(links)]
    return (
        f"Topology: ( {len(nodes)} Nodes, {len(edges)} Edges )\nModel (1 - RTWaxman): 3 1000\n\n"
        f"Nodes: ( {len(nodes)} )\n{joined(nodes, ' ')}\n"
        f"Edges: ( {len(edges)} ):\n{joined(edges, ' ')}"
    )


def rocketfuel(sample):
    graph = sample.graph()
    return "".join(
        f"{name} @Perth,+Australia bb (1) -> {' '.join(f'<{n}>' for n in graph[name])} =r r0\n"
        for name in graph
    )


class Dialect(NamedTuple):
    write: object
    carries: str = "bandwidth latency"  # of a weighted sample
    namings: tuple = tuple(NAMINGS)
    always_weighted: bool = False
    keys: dict | None = None  # what a weighted file leaves open


FROM_0, NUMBERED = ("from 0",), ("from 0", "from 1")
WORDS = ("letters", "nodes", "addresses")
THIRD = {"latency_column": 3}
DIALECTS = {
    "gml": Dialect(lambda s: lines(nx.generate_gml, s.with_units())),
    "gml, directed": Dialect(lambda s: lines(nx.generate_gml, s.with_units().to_directed())),
    "gml, multigraph": Dialect(lambda s: lines(nx.generate_gml, s.with_units(nx.MultiGraph))),
    "zoo gml": Dialect(
        lambda s: lines(nx.generate_gml, s.graph(LinkSpeedRaw="{rate}000000.0")), "bandwidth"
    ),
    "graphml": Dialect(lambda s: lines(nx.generate_graphml, s.with_units())),
    "json links": Dialect(partial(node_link, key="links")),
    "json edges": Dialect(partial(node_link, key="edges")),
    "dot": Dialect(lambda s: nx.nx_pydot.to_pydot(s.with_units()).to_string()),
    "dot, keys": Dialect(lambda s: nx.nx_pydot.to_pydot(s.with_units(nx.MultiGraph)).to_string()),
    "sndlib text": Dialect(sndlib_text, "bandwidth"),
    "sndlib xml": Dialect(sndlib_xml, "bandwidth"),
    "ns3": Dialect(partial(ns3, separator=" "), namings=FROM_0, always_weighted=True),
    "ns3, a switch a line": Dialect(
        partial(ns3, separator="\n"), namings=FROM_0, always_weighted=True
    ),
    "brite": Dialect(brite, namings=NUMBERED, always_weighted=True),
    "rocketfuel": Dialect(rocketfuel, "", NUMBERED),
    "edgelist": Dialect(lambda s: lines(nx.generate_edgelist, s.with_units())),
    "edgelist, weights": Dialect(
        lambda s: lines(nx.generate_edgelist, s.graph(weight=None), data=["weight"]),
        "latency",
        keys=THIRD,
    ),
    **{
        f"bare links, {separator!r}": Dialect(
            lambda s, separator=separator: joined(s.rows("{delay}"), separator),
            "latency",
            keys=THIRD,
        )
        for separator in (" ", "\t", ",", ", ", ";", "|")
    },
    "bare links, two figures": Dialect(
        lambda s: joined(s.rows("{delay}", "{rate}"), " "), keys=THIRD | {"bandwidth_column": 4}
    ),
    "links with units": Dialect(lambda s: joined(s.rows("{rate}Mbps", "{delay} ms"), " ")),
    "assignments": Dialect(lambda s: joined(s.rows("delay={delay}ms", "bw={rate}Mbps"), " ")),
    "snap": Dialect(lambda s: "# A graph\n# FromNodeId\tToNodeId\n" + joined(s.rows(), "\t"), ""),
    **{
        f"header, {separator!r}": Dialect(
            lambda s, separator=separator: joined(headed(s, "src", "dst", "ms", "Mbps"), separator)
        )
        for separator in (" ", "\t", ",", ";")
    },
    "titled csv": Dialect(
        lambda s: "Our links,,\n,,\n" + joined(headed(s, "From", "To", "Delay (ms)", "Mbps"), ",")
    ),
    "pandas links": Dialect(lambda s: nx.to_pandas_edgelist(s.with_units()).to_csv()),
    "markdown links": Dialect(lambda s: markdown(*headed(s, "Von", "Nach", "ms", "Mbps"))),
    "bare matrix": Dialect(lambda s: joined(s.cells(), " "), "latency", FROM_0),
    "bare matrix, commas": Dialect(lambda s: joined(s.cells(), ","), "latency", FROM_0),
    "numpy matrix": Dialect(
        lambda s: joined([[f"{int(c):.18e}" for c in row] for row in s.cells()], " "),
        "latency",
        FROM_0,
    ),
    "matrix": Dialect(lambda s: joined(labelled(s, "latency (ms)", ""), ","), "latency"),
    "matrix, no row names": Dialect(lambda s: joined([s.names, *s.cells()], ","), "latency", WORDS),
    "matrix, no corner": Dialect(
        lambda s: pd.DataFrame(s.cells(), s.names, s.names).to_string(), "latency"
    ),
    "pandas matrix": Dialect(
        lambda s: nx.to_pandas_adjacency(s.graph(weight=None)).to_csv(), "latency"
    ),
    "markdown matrix": Dialect(lambda s: markdown(*labelled(s, "ms", "-")), "latency"),
}


@pytest.mark.parametrize("style", DIALECTS)
def test_a_random_graph_comes_back_with_its_vertices_edges_and_figures(read, style):
    dialect, rng = DIALECTS[style], random.Random(style)
    for size in SIZES[:-1] * ROUNDS + [rng.randint(15, 29), SIZES[-1]]:
        naming = rng.choice(dialect.namings)
        sample = draw(rng, size, naming, in_order=dialect.namings == FROM_0)
        text, weighted = dialect.write(sample), sample.weighted or dialect.always_weighted
        network = read(text, **(dialect.keys or {}) if weighted else {}).network
        carries = dialect.carries if weighted else ""
        expected = {
            edge: (
                rate * 1e6 if "bandwidth" in carries else 1e9,
                delay * MS if "latency" in carries else MS,
            )
            for a, b, rate, delay in sample.links
            for edge in [(a, b), (b, a)]
        }
        links = network.directed_links().items()
        assert set(network.vertices) == set(sample.names), text
        assert {e: (link.bits_per_second, link.latency_ns) for e, link in links} == expected, text
