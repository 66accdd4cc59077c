import math
import tomllib

import msgspec
import networkx as nx
import numpy as np
import pytest
import tomli_w
import topohub

from meshmend.emulator.topology.load import (
    collection_names,
    inline_settings,
    is_file_source,
    load_topology,
)
from meshmend.emulator.topology.settings import TopologySettings
from meshmend.errors import InputError
from tests.topology_loading import MS, contents, counts, figures, load, warned


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_every_collection_member_has_the_counts_that_topohub_states():
    names = collection_names()
    assert {"zoo:Geant2012", "sndlib:germany50"} <= set(names)
    for name in names:
        stats = topohub.get(name.replace("zoo:", "topozoo/").replace(":", "/"))["graph"]["stats"]
        assert counts(load(name))[:2] == (stats["nodes"], stats["links"]), name


def test_a_collection_link_takes_five_microseconds_a_kilometre():
    topology = load("zoo:geant2012")
    latencies = [link.latency_ns for link in topology.network.directed_links().values()]
    assert (min(latencies), max(latencies)) == (274_500, 16_095_000)  # 54.9 km and 3,219 km
    assert topology.geographic
    assert topology.network.vertices["NL"].position == (4.89, 52.37)


def test_lengths_measured_on_a_drawing_are_not_latencies():
    topology = load("sndlib:atlanta")
    assert {link.latency_ns for link in topology.network.directed_links().values()} == {MS}
    assert warned(topology, "link lengths are ignored")


def test_only_paths_are_file_sources(tmp_path):
    assert all(map(is_file_source, ["net.gml", "C:\\net.gml", "./ring:3", "maps/a:b"]))
    assert not any(map(is_file_source, ["ring:3", "zoo:*", "rnig:3"]))
    (tmp_path / "net.txt").write_text("a b\n")
    assert counts(load_topology(TopologySettings(source="net.txt"), base=tmp_path, seed=1))[0] == 2


def test_links_alone_define_a_network():
    topology = load(
        links=[{"from": 1, "to": "b", "bandwidth": "5 Mbit/s"}, {"from": "b", "to": "c"}],
        vertices=[{"name": "c", "disk": "1 MB/s", "rack": 7}],
        switches=["b"],
        latency="2 ms",
    )
    vertices = topology.network.vertices
    assert figures(topology, "b", "1") == (5e6, 2 * MS)
    assert (vertices["1"].rack, vertices["c"].rack, vertices["c"].disk) == ("b", "7", 8e6)
    assert topology.warnings == ()


def test_an_override_changes_only_what_it_names(read):
    one_way = {"from": "b", "to": "a", "latency": "9 ms", "both_ways": False}
    topology = read("a b 5Mbps 2ms\nb c\n", links=[one_way, {"from": "a", "to": "c"}])
    assert figures(topology, "a", "b") == (5e6, 2 * MS)
    assert figures(topology, "b", "a") == (5e6, 9 * MS)
    assert warned(topology, "adds 1 link")


def test_an_excluded_vertex_takes_its_links_with_it():
    assert counts(load("ring:6", exclude=[0, "3"])) == (4, 2, 2)


def test_coordinates_give_the_great_circle_latency():
    places = [{"name": "equator", "position": [30, 0]}, {"name": "pole", "position": [-70, 90]}]
    topology = load(links=[{"from": "equator", "to": "pole"}], vertices=places, geographic=True)
    assert figures(topology, "pole", "equator")[1] == round(6371 * math.pi / 2 * 5000)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"source": None}, "topology.source: is missing"),
        ({"source": 12}, "topology.source: must be text"),
        ({"source": "absent.gml"}, "topology.source: absent.gml does not exist"),
        ({"bandwidth": 100}, "topology.bandwidth: 100 has no unit"),
        ({"latency": "-1 ms"}, "topology.latency: "),
        ({"nic": "0 Gbit/s"}, "topology.nic: "),
        ({"cost": math.nan}, "topology.cost: "),
        ({"latency_unit": "km"}, "topology.latency_unit: "),
        ({"format": "gmll"}, "topology.format: .*'gml'"),
        ({"switches": ["9"]}, "topology.switches: unknown vertex '9'"),
        ({"exclude": [0, 1, 2]}, "topology.exclude: no vertex is left"),
        ({"links": [{"from": 0, "to": 0}]}, r"topology.links\[0\]: both ends"),
        ({"links": [{"from": 0, "to": 1, "latency": 3}]}, r"topology.links\[0\].latency: "),
        ({"vertices": [{"name": 0, "disk": "fast"}]}, r"topology.vertices\[0\].disk: "),
        ({"vertices": [{"name": 0, "position": [0, math.inf]}]}, r"topology.vertices\[0\].pos"),
    ],
)
def test_a_bad_value_is_refused_with_its_key(table, words):
    with pytest.raises(InputError, match=f"^{words}"):
        load(**{"source": "ring:3"} | table)


def uneven_graph():
    graph = nx.MultiDiGraph()
    graph.add_node((0, 1), label="not its name", pos=np.array([0.5, 2.0]), nic="1 Gbit/s")
    graph.add_node("s", role="switch")
    graph.add_node("alone")
    graph.add_edge((0, 1), "s", bandwidth="1 Gbit/s", latency="1 ms", cost=np.float64(1e-11))
    graph.add_edge((0, 1), "s", bandwidth="2.5 Gbit/s", latency="3 ms")
    graph.add_edge("s", (0, 1), bandwidth="1.0000005 Mbit/s")
    graph.add_edge("s", 7)
    return graph


def test_a_networkx_graph_keeps_its_nodes_directions_and_parallel_links():
    topology = load(uneven_graph())
    assert set(topology.network.vertices) == {"(0, 1)", "s", "alone", "7"}
    assert figures(topology, "(0, 1)", "s") == (3.5e9, 3 * MS)
    assert figures(topology, "s", "(0, 1)") == (1000000.5, 3 * MS)
    vertex = topology.network.vertices["(0, 1)"]
    assert (vertex.position, vertex.nic_out, vertex.rack) == ((0.5, 2.0), 1e9, "s")
    assert warned(topology, "2 components")


@pytest.mark.parametrize(
    ("graph", "words"), [(nx.Graph(), "empty"), (nx.Graph([(1, "1")]), "two vertices have the id")]
)
def test_an_unusable_networkx_graph_is_refused(graph, words):
    with pytest.raises(InputError, match=words):
        load(graph)


@pytest.mark.parametrize("source", ["zoo:Geant2012", "fat-tree:4", "path:1", uneven_graph()])
def test_inline_settings_survive_toml_without_loss(source):
    topology = load(source, disk="123.4 MB/s")

    def without_none(value):
        if isinstance(value, dict):
            return {key: without_none(item) for key, item in value.items() if item is not None}
        return list(map(without_none, value)) if isinstance(value, list | tuple) else value

    text = tomli_w.dumps(without_none(msgspec.to_builtins(inline_settings(topology))))
    assert contents(load(**tomllib.loads(text))) == contents(topology)
