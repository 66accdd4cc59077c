import math
from itertools import combinations

import networkx as nx
import pytest

from meshmend.emulator.reports.run.layout import lay_out
from meshmend.nodes.network import Link, Network, Vertex


def layout(edges, vertices=None, *, geographic=False, root=None):
    links = {(str(a), str(b)): Link(1e9, 1) for a, b in edges}
    everything = {end: Vertex() for link in links for end in link} | (vertices or {})
    return lay_out(Network(everything, links), geographic=geographic, root=root)


def on_earth(**places):
    return {name: Vertex(position=place) for name, place in places.items()}


def test_a_map_keeps_its_proportions_across_the_date_line():
    places = on_earth(a=(175, 55), b=(-175, 55), c=(175, 65))
    points, _note = layout(["ab", "ac"], places, geographic=True)
    assert points["b"][0] - points["a"][0] == pytest.approx(10 * math.cos(math.radians(60)))
    assert points["c"][1] - points["a"][1] == pytest.approx(10)


def test_vertices_without_a_place_of_their_own_get_one():
    places = on_earth(a=(0, 0), b=(20, 0), c=(20, 0), d=(0, 20))
    points, note = layout(["am", "mb", "bc", "ad", "xy"], places, geographic=True)
    assert "without coordinates (3)" in note
    assert math.dist(points["m"], (10, 0)) < 1
    assert all(0.5 < math.dist(p, q) < 40 for p, q in combinations(points.values(), 2))


def test_a_tree_hangs_from_its_root_without_crossings():
    points, _note = layout(["ra", "rb", "ac", "ad", "be"], root="r")
    assert points["r"][1] > points["a"][1] == points["b"][1] > points["c"][1]
    assert [name for name in sorted(points, key=points.get) if name != "r"][:3] == list("cad")
    assert points["d"][0] < points["e"][0] == points["b"][0]


def test_a_data_centre_stands_in_tiers():
    switches = {name: Vertex(switch=True) for name in "LMST"}
    points, _note = layout(["aL", "bM", "cL", "dM", "LS", "LT", "MS", "MT"], switches)
    assert [points[name][1] for name in "abLMST"] == [0, 0, 0.5, 0.5, 1, 1]
    assert sorted("abcd", key=points.get) == list("acbd")


def test_a_grid_comes_out_even_whatever_the_order_of_its_edges():
    edges = list(nx.grid_2d_graph(6, 6).edges)
    points, _note = layout(edges)
    assert all(0.9 < math.dist(points[str(a)], points[str(b)]) < 1.4 for a, b in edges)
    assert layout(reversed(edges))[0] == points


@pytest.mark.parametrize(
    "graph", [nx.complete_graph(3), nx.empty_graph(2), nx.cycle_graph(1200), nx.wheel_graph(30)]
)
def test_every_vertex_gets_its_own_finite_point(graph):
    points, _note = layout(graph.edges, {str(name): Vertex() for name in graph})
    assert len(set(points.values())) == len(graph)
    assert all(math.isfinite(x + y) for x, y in points.values())
