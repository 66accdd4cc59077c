"""Against the rules of the JSON Trace Event Format: Perfetto's own reader is not on PyPI."""

import json
from collections import defaultdict
from itertools import pairwise

import pytest

from tests.traced_runs import SCENARIOS, cli, lines_of, run_cooperative


class Export:
    def __init__(self, capsys, folder, path, *filters):
        assert cli(capsys, "trace", folder, "--perfetto", path, *filters)[0] == 0
        self.events = json.loads(path.read_bytes())["traceEvents"]
        self.names = {
            (event["pid"], event["tid"]): event["args"]["name"]
            for event in self.events
            if (event["ph"], event["name"]) == ("M", "thread_name")
        }
        self.slices = defaultdict(list)
        for event in self.events:
            if event["ph"] == "X":
                start, length = round(event["ts"] * 1000), round(event["dur"] * 1000)
                self.slices[event["pid"], event["tid"]].append(
                    (start, start + length, event["name"])
                )

    def flows(self):
        """Each flow's two ends, as the track and the name of the one slice that encloses each."""
        by_id = defaultdict(list)
        for event in self.events:
            if event["ph"] in "sf":
                by_id[event["cat"], event["name"], event["id"]].append(event)
        for start, finish in by_id.values():
            assert (start["ph"], finish["ph"], finish["bp"]) == ("s", "f", "e")
            assert start["ts"] < finish["ts"]
            yield self._enclosing(start) + self._enclosing(finish)

    def _enclosing(self, event):
        track = event["pid"], event["tid"]
        (name,) = [name for a, b, name in self.slices[track] if a <= round(event["ts"] * 1000) < b]
        return self.names[track], name


@pytest.mark.parametrize("name", SCENARIOS)
def test_an_export_keeps_the_formats_rules(name, runs, tmp_path, capsys):
    export = Export(capsys, runs[name], tmp_path / "p.json")
    assert all({"ph", "name", "pid", "tid", "ts"} <= event.keys() for event in export.events)
    assert all((event["pid"], event["tid"]) in export.names for event in export.events)
    assert len(set(export.names)) == len({(pid, name) for (pid, _), name in export.names.items()})
    for slices in export.slices.values():
        assert all(first[1] <= second[0] for first, second in pairwise(sorted(slices)))
    for from_link, from_message, to_link, to_message in export.flows():
        assert from_link.split(" → ")[1] == to_link.split(" → ")[0]
        assert from_message == to_message
    events = [line["event"] for line in lines_of(runs[name])]
    assert sum(map(len, export.slices.values())) == events.count("deliver") + events.count("end")
    assert sum(event["name"].startswith("lost") for event in export.events) == events.count("drop")


def test_a_slice_flows_from_each_child_into_its_parents_message(runs, tmp_path, capsys):
    export = Export(capsys, runs["plain"], tmp_path / "p.json", "--strategy", "af")
    hops = [("3", "1"), ("4", "1"), ("5", "2"), ("6", "2")]
    assert sorted(export.flows()) == sorted(
        [(f"0 → {mid}", "plan", f"{mid} → {leaf}", "plan") for leaf, mid in hops]
        + [
            (f"{leaf} → {mid}", f"data {index}", f"{mid} → 0", f"data {index}")
            for leaf, mid in hops
            for index in range(10)  # 10,000 codewords of 9 symbols, at 9 KB a slice
        ]
    )
    (track,) = [track for track, name in export.names.items() if name == "1 → 0"]
    assert {end - start for start, end, _name in export.slices[track]} == {(9000 + 33) * 8}


def test_a_slice_flows_through_the_steps_of_a_vertex_into_its_next_hop(tmp_path, capsys):
    run_cooperative(tmp_path, data={"size": 6000})
    flows = Export(capsys, tmp_path / "run", tmp_path / "p.json").flows()
    assert sorted((a, b) for a, message, b, _same in flows if message == "data 0") == [
        (f"{helper} → {home}", f"{home} → {1 - home}") for helper in (2, 3, 4) for home in (0, 1)
    ]


def test_an_export_replaces_nothing_unasked(runs, tmp_path, capsys):
    path, trace = tmp_path / "p.json", runs["plain"] / "trace.jsonl"
    path.write_text("mine")
    assert cli(capsys, "trace", trace, "--perfetto", path)[0] == 2
    assert path.read_text() == "mine"
    assert cli(capsys, "trace", trace, "--perfetto", trace, "--force")[0] == 2
    assert Export(capsys, trace, path, "--force").slices
