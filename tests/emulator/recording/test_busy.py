"""Busy times count the work that was done for an operation while it lasted."""

import json

import pytest

import meshmend
from tests.running import in_order, trace_lines

# Vertex 0 is repaired by a copy of 100 kB. That takes 100 ms at 8 Mbit/s, and all its five slices
# are queued at once.
SLOW = "8 Mbit/s"
FAIL = {"kind": "fail", "node": "0"}
RESOURCES = {
    "link": ({"bandwidth": SLOW}, "1"),
    "nic_out": ({"nic": SLOW}, "1"),
    "nic_in": ({"nic": SLOW}, "0"),
    "disk": ({"disk": SLOW}, "1"),
    "compute": ({"compute": SLOW}, "1"),
}


def copy(limit, *events, **tables):
    topology = {"source": "path:2", "bandwidth": "80 Gbit/s", "latency": "0 ms"} | limit
    tables |= {"data": {"size": 100_000}, "repair": {"strategy": "ip", "slice": 20_000}}
    return in_order(topology, {"family": "rs", "n": 2, "k": 1}, event=[FAIL, *events], **tables)


def busy_seconds(folder, kind, vertex):
    lines = trace_lines(folder, "busy")
    (line,) = (line for line in lines if (line["kind"], line["vertex"]) == (kind, vertex))
    return line["busy_ns"] / 1e9


def at(milliseconds, kind, **where):
    return {"kind": kind, "at": f"{milliseconds} ms", **where}


@pytest.mark.parametrize("kind", RESOURCES)
def test_undisturbed_work_takes_its_bytes_over_the_rate(tmp_path, kind):
    limit, vertex = RESOURCES[kind]
    meshmend.run(copy(limit), out=tmp_path)
    assert busy_seconds(tmp_path, kind, vertex) == pytest.approx(0.1, rel=0.005)


@pytest.mark.parametrize("kind", RESOURCES)
def test_work_that_a_crash_drops_does_not_count(tmp_path, kind):
    limit, vertex = RESOURCES[kind]
    events = at(10, "crash", node=vertex), at(500, "restart", node=vertex)
    (done,) = meshmend.run(copy(limit, *events), out=tmp_path).operations
    # No slice is finished after 10 ms, so the whole copy is made again.
    assert done.verified
    assert busy_seconds(tmp_path, kind, vertex) == pytest.approx(0.01 + 0.1, rel=0.02)


@pytest.mark.parametrize("kind", ["disk", "compute", "nic_out"])
def test_work_that_outlasts_its_operation_does_not_count(tmp_path, kind):
    limit, vertex = RESOURCES[kind]
    scenario = copy(limit, at(10, "cut", link=["0", "1"]), faults={"timeout": "20 ms"})
    (done,) = meshmend.run(scenario, out=tmp_path).operations
    assert (done.status, done.seconds) == ("failed", 0.03)
    assert busy_seconds(tmp_path, kind, vertex) == pytest.approx(0.03, rel=0.02)


def test_a_cut_link_is_idle_though_its_sender_goes_on():
    limits = {"bandwidth": SLOW, "disk": SLOW}
    (done,) = meshmend.run(copy(limits, at(30, "cut", link=["0", "1"]))).operations
    # The disk gives the first slice after 20 ms.
    assert done.busiest_link.busy_seconds == pytest.approx(0.01, rel=0.03)
    assert done.busiest_link.wire_bytes > 50_000


@pytest.mark.parametrize("level", ["summary", "messages"])
def test_a_trace_gives_the_busy_times_of_its_run(tmp_path, command, level):
    crash = at(10, "crash", node=["1", "2", "3"])
    changes = {"event": [FAIL, crash], "trace.level": level}
    result = meshmend.run("faults", overrides=changes, out=tmp_path)
    recounted = json.loads(command("trace", tmp_path, "--json")[1])["operations"]
    for done, again in zip(result.operations, recounted, strict=True):
        # The plan takes 1 ms to reach a helper, and the root learns of the crash after 1 ms.
        assert done.seconds == pytest.approx(0.011)
        assert done.busiest_link.busy_seconds == pytest.approx(0.01, rel=0.05)
        assert again["busiest_link"]["busy_seconds"] == done.busiest_link.busy_seconds


def test_a_trace_without_busy_lines_keeps_within_the_operations_time(tmp_path, command):
    meshmend.run(copy({"disk": SLOW}, at(30, "crash", node="1")), out=tmp_path)
    lines = (json.dumps(line) + "\n" for line in trace_lines(tmp_path) if line["event"] != "busy")
    (tmp_path / "trace.jsonl").write_text("".join(lines))
    (done,) = json.loads(command("trace", tmp_path, "--json")[1])["operations"]
    assert done["busiest_disk"]["bytes"] == 100_000
    assert done["busiest_disk"]["busy_seconds"] == done["seconds"] == 0.03


def test_a_live_link_is_idle_after_a_cut():
    # At this rate the copy would take 2 s. The link times out 50 ms after the cut.
    scenario = copy({"bandwidth": "400 kbit/s"}, at(300, "cut", link=["0", "1"]))
    (done,) = meshmend.run(scenario, engine="live").operations
    assert 0 < done.busiest_link.busy_seconds < done.seconds - 0.02
