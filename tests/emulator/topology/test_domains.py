"""Disks, racks and sites."""

import networkx as nx
import pytest

from meshmend.emulator.topology.describe import describe
from meshmend.emulator.topology.load import inline_settings, load_topology
from meshmend.errors import InputError
from tests.topology_loading import contents, load, warned


def each(topology, field):
    return {name: getattr(vertex, field) for name, vertex in topology.network.vertices.items()}


def sites(source, stated):
    return load(source, vertices=[{"name": name, "site": site} for name, site in stated.items()])


def test_a_host_has_the_default_number_of_disks_unless_it_states_one():
    topology = load("racks:2,2", disks=12, vertices=[{"name": 0, "disks": 1}])
    assert list(each(topology, "disks").values()) == [1, 12, 12, 12, 1, 1, 1]
    document = describe(topology)
    assert [document[key] for key in ("hosts", "disks", "racks", "sites")] == [4, 37, 2, 0]


@pytest.mark.parametrize("count", [0, -1, 10**9])
def test_an_impossible_number_of_disks_is_refused(count):
    with pytest.raises(InputError, match=r"topology\.disks: .* from 1 to"):
        load("ring:3", disks=count)
    with pytest.raises(InputError, match=r"vertices\[0\]\.disks: "):
        load("ring:3", vertices=[{"name": 0, "disks": count}])


@pytest.mark.parametrize("stated", [{4: "a", 5: "b"}, {0: "a", 3: "b"}])
def test_a_site_holds_for_the_whole_rack_and_not_for_the_core(stated):
    topology = sites("racks:2,2", stated)
    assert list(each(topology, "site").values()) == ["a", "a", "b", "b", "a", "b", None]
    assert not topology.warnings


def test_the_site_of_a_pod_passes_down_to_its_hosts_and_up_to_its_other_switches():
    network = load("fat-tree:4").network
    graph = nx.Graph(network.edges())
    cores = {str(n) for n in range(32, 36)}
    parts = nx.connected_components(nx.restricted_view(graph, cores, []))
    pods = [sorted(pod, key=int) for pod in parts]
    topology = sites("fat-tree:4", {pod[-1]: f"pod {pod[0]}" for pod in pods})
    expected = {name: f"pod {pod[0]}" for pod in pods for name in pod}
    assert each(topology, "site") == expected | dict.fromkeys(cores)


def test_a_rack_in_two_sites_and_a_host_in_none_are_warned_of():
    topology = sites("racks:2,2", {0: "a", 1: "b"})
    assert warned(topology, "the rack '4' spans the sites 'a', 'b'")
    assert warned(topology, "in no site, such as '2'")


def test_a_graph_states_disks_and_sites_and_they_survive_being_spelled_out(tmp_path):
    graph = nx.path_graph("abc")
    nx.set_node_attributes(graph, {"a": 4, "b": 1.0, "c": "4 x 8 TB"}, "disks")
    nx.set_node_attributes(graph, {"a": "x", "b": "x", "c": 7}, "site")
    nx.write_gml(graph, tmp_path / "net.gml")
    for source in (graph, tmp_path / "net.gml"):
        topology = load(source, disks=2)
        assert each(topology, "disks") == {"a": 4, "b": 1, "c": 2}
        assert each(topology, "site") == {"a": "x", "b": "x", "c": "7"}
        assert warned(topology, "'disks' that is not a whole number")
        again = load_topology(inline_settings(topology), base=tmp_path, seed=1)
        assert contents(again) == contents(topology)


def test_a_junction_heads_no_rack_once_the_network_is_spelled_out(tmp_path):
    graph = nx.path_graph(3)
    graph.nodes[1]["hyperedge"] = 1
    topology = load(graph)
    again = load_topology(inline_settings(topology), base=tmp_path, seed=1)
    assert each(again, "switch") == {"0": False, "1": True, "2": False}
    assert each(again, "rack") == dict.fromkeys("012")
