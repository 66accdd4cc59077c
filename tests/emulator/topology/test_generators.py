import math
import subprocess
import sys
from collections import Counter
from statistics import fmean

import networkx as nx
import pytest

from meshmend.errors import InputError
from tests.topology_loading import contents, counts, figures, load


def edge_set(edges):
    return {frozenset(map(str, edge)) for edge in edges}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("path:1", nx.path_graph(1)),
        ("path:5", nx.path_graph(5)),
        ("ring:2", nx.path_graph(2)),
        ("ring:12", nx.cycle_graph(12)),
        ("star:7", nx.star_graph(6)),
        ("complete:6", nx.complete_graph(6)),
        ("tree:3, 2", nx.balanced_tree(3, 2)),
        ("tree:1,4", nx.path_graph(5)),
        ("grid:3,4", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
        ("grid:4,1", nx.path_graph(4)),
        ("erdos-renyi:5,1", nx.complete_graph(5)),
        ("regular:6,5", nx.complete_graph(6)),
    ],
)
def test_a_generator_equals_the_networkx_graph(source, expected):
    network = load(source).network
    assert list(network.vertices) == [str(node) for node in expected]
    assert edge_set(network.edges()) == edge_set(expected.edges)


@pytest.mark.parametrize("k", [2, 4, 16])
def test_a_fat_tree_has_the_textbook_shape(k):
    topology = load(f"fat-tree:{k}")
    network, hosts = topology.network, k**3 // 4
    assert counts(topology) == (hosts + 5 * k * k // 4, 3 * hosts, 1)
    for name, vertex in network.vertices.items():
        assert vertex.switch == (int(name) >= hosts)
        assert len(network.links[name]) == (k if vertex.switch else 1)
    paths = nx.all_shortest_paths(nx.Graph(list(network.edges())), "0", str(hosts - 1))
    assert [len(path) for path in paths] == [7] * (k * k // 4)
    assert topology.warnings == ()


def test_hosts_are_in_their_switch_rack_and_uplinks_have_their_own_rate():
    topology = load("leaf-spine:3,2,4", uplink="40 Gbit/s", nic="1 Gbit/s", disk="1 MB/s")
    vertices = topology.network.vertices
    assert Counter(vertex.rack for vertex in vertices.values()) == {
        **dict.fromkeys(["12", "13", "14"], 5),
        None: 2,
    }
    assert [figures(topology, "12", end)[0] for end in ("0", "15")] == [1e9, 40e9]
    assert (vertices["0"].nic_in, vertices["0"].nic_out, vertices["0"].disk) == (1e9, 1e9, 8e6)
    assert (vertices["12"].nic_in, vertices["12"].disk) == (None, None)
    assert counts(load("racks:3,4")) == (16, 15, 1)


@pytest.mark.parametrize("source", ["erdos-renyi:30,0.2", "regular:30,3", "geometric:30,0.4"])
def test_a_random_graph_follows_its_seed(source):
    first, again, other = (contents(load(source, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("degree", [3, 36])
def test_every_vertex_of_a_regular_graph_has_the_degree(degree):
    assert {len(ends) for ends in load(f"regular:40,{degree}").network.links.values()} == {degree}


def test_a_geometric_graph_links_exactly_the_near_pairs():
    network = load("geometric:40,0.3").network
    places = {name: vertex.position for name, vertex in network.vertices.items()}
    near = [(a, b) for a in places for b in places if 0 < math.dist(places[a], places[b]) <= 0.3]
    assert edge_set(network.edges()) == edge_set(near)


@pytest.mark.parametrize("name", ["path", "ring", "star", "complete"])
def test_a_bare_generator_takes_its_size_from_n(name):
    assert contents(load(name, n=6)) == contents(load(f"{name}:6"))


@pytest.mark.parametrize(
    ("name", "n", "degree"),
    [("erdos-renyi", 60, 9.5), ("regular", 20, 4), ("geometric", 60, 14), ("geometric", 20, 18.8)],
)
def test_the_mean_degree_is_the_one_asked_for(name, n, degree):
    graphs = [counts(load(name, n=n, degree=degree, seed=seed)) for seed in range(40)]
    assert {nodes for nodes, _, _ in graphs} == {n}
    # With no allowance for the square's border, 14 would come out as 11.
    assert fmean(2 * edges / n for _, edges, _ in graphs) == pytest.approx(degree, abs=0.4)


@pytest.mark.parametrize("name", ["erdos-renyi", "regular", "geometric"])
def test_the_highest_degree_gives_the_complete_graph(name):
    assert counts(load(name, n=9, degree=8)) == (9, 36, 1)


def test_a_random_graph_is_drawn_again_only_if_it_falls_apart():
    firsts = [nx.fast_gnp_random_graph(20, 0.15, seed=seed) for seed in range(12)]
    assert set(map(nx.is_connected, firsts)) == {True, False}
    for seed, first in enumerate(firsts):
        default, as_drawn = (
            load("erdos-renyi:20,0.15", seed=seed, **keys).network
            for keys in ({}, {"connected": False})
        )
        assert len(default.components) == 1
        assert edge_set(as_drawn.edges()) == edge_set(first.edges)
        assert (edge_set(default.edges()) == edge_set(first.edges)) == nx.is_connected(first)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("regular:8,1", {}, "connected: none of 200 draws .* 2 of its 8 .*connected = false"),
        ("geometric", {"n": 9}, "source: .* or set topology.degree"),
        ("geometric", {"n": 9, "degree": 8.5}, "degree: 8.5 is more than the 8 neighbours"),
        ("regular", {"n": 9, "degree": 3}, "degree: no regular graph"),
        ("regular", {"n": 8, "degree": 2.5}, "degree: no regular graph"),
        ("complete", {"n": 10**5}, "source: more links than the limit"),
        ("ring:5", {"n": 9}, "n: only a generator that is named without its values"),
        ("zoo:Abilene", {"degree": 3}, "degree: only a generator"),
    ],
)
def test_a_graph_that_cannot_be_had_is_refused_with_its_key(source, keys, message):
    with pytest.raises(InputError, match=f"^topology.{message}"):
        load(source, **keys)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("complete:1000000", "more links than the limit"),
        ("erdos-renyi:100000,0.5", "more links than the limit"),
        ("geometric:100000,1e300", "more links than the limit"),
        ("tree:10,999999", "more vertices than the limit"),
        ("fat-tree:1e30", "more vertices than the limit"),
        ("grid:9999,9999", "more vertices than the limit"),
        ("ring:0", "N must be a whole number of 1 or more"),
        ("ring:2.5", "whole number"),
        ("ring:nan", "whole number"),
        ("grid:3", "write grid:ROWS,COLUMNS"),
        ("ring", 'like "ring:12"'),
        ("fat-tree:3", "must be even"),
        ("regular:5,3", "no such graph"),
        ("erdos-renyi:5,2", "probability"),
        ("fattree:4", "did you mean 'fat-tree'"),
        ("zoo:Geant212", "did you mean 'Geant2012'"),
        ("zoo:../sndlib/polska", "no such network"),
    ],
)
def test_a_bad_source_is_refused_with_its_key(source, words):
    with pytest.raises(InputError, match=f"^topology.source: .*{words}"):
        load(source)


def test_simple_generators_and_collections_start_without_networkx():
    program = (
        "import sys, pathlib; from meshmend.emulator.topology.load import *\n"
        "for source in 'tree:2,2', 'fat-tree:4', 'zoo:Abilene':\n"
        "    load_topology(TopologySettings(source=source), base=pathlib.Path(), seed=1)\n"
        "sys.exit('networkx' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
