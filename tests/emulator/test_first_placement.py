"""`place` tells where a run keeps each node."""

import json
from pathlib import Path

import meshmend
from tests.running import trace_lines

OSD_TREE = Path(__file__).parent / "topology" / "readers" / "cases" / "osd-tree.json"


def test_listed_vertices_come_back_by_coordinate():
    vertices = ["6", "5", "4", "3", "2", "1", "0"]
    homes = meshmend.place("paper-tree", {"placement.vertices": vertices, "data.stripes": 2})
    assert homes == [[(vertex, 0) for vertex in vertices]] * 2


def test_a_run_rebuilds_just_the_nodes_that_lie_on_the_lost_disk(tmp_path):
    scenario = {
        "topology": {"source": "complete:5", "disks": 3},
        "code": {"family": "rs", "n": 3, "k": 2},
        "data": {"size": 400, "stripes": 20},
        "event": [{"kind": "fail", "node": "1", "disk": 2}],
    }
    there = [stripe for stripe, homes in enumerate(meshmend.place(scenario)) if ("1", 2) in homes]
    meshmend.run(scenario, out=tmp_path)
    assert sorted(line["stripe"] for line in trace_lines(tmp_path, "store")) == there != []


def test_disks_go_by_the_names_that_a_cluster_file_gives_them():
    buckets = json.loads(OSD_TREE.read_text())["nodes"]
    disks = {
        (host["name"], f"osd.{number}")
        for host in buckets
        if host["type"] == "host"
        for number in host["children"]
    }
    scenario = {
        "topology": {"source": OSD_TREE},
        "code": {"family": "replication", "n": 2},
        "data": {"stripes": 60},
    }
    assert {home for homes in meshmend.place(scenario) for home in homes} == disks
