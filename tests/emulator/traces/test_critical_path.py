"""Closed forms are on a line of 8 Mbit/s links, where a byte takes a microsecond."""

import random
import shutil

import pytest

from tests.traced_runs import (
    FAIL,
    SCENARIOS,
    cli,
    document,
    lines_of,
    run_cooperative,
    traced,
    write_lines,
)

US, MS = 1000, 1_000_000
SLICE_NS = (1000 + 33) * US  # with its header


def line(length, slices=1, **topology):
    """The far end holds a copy of what vertex 0 loses."""
    return {
        "topology": {"source": f"path:{length}", "bandwidth": "8 Mbit/s", "latency": "5 ms"}
        | topology,
        "code": {"family": "rs", "n": 2, "k": 1},
        "data": {"size": 1000 * slices},
        "placement": {"vertices": ["0", str(length - 1)]},
        "repair": {"strategy": "af", "slice": 1000},
        "event": [FAIL],
    }


@pytest.fixture
def paths(tmp_path, capsys):
    def follow(scenario):
        traced(scenario, tmp_path)
        return document(capsys, tmp_path, "--critical-path")["paths"]

    return follow


def waits(path, **wanted):
    found = {}
    for part in path["parts"]:
        if wanted.items() <= part.items():
            place = ">".join(part["place"])
            found[place] = found.get(place, 0) + part["ns"]
    return found


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_parts_add_up_to_the_operations_time(name, runs, capsys):
    times = {"start": {}, "end": {}}
    for each in lines_of(runs[name]):
        if each["event"] in times:
            times[each["event"]][each["strategy"], each["operation"]] = each["t_ns"]
    found = document(capsys, runs[name], "--critical-path")["paths"]
    assert len(found) == len(times["end"])
    for path in found:
        key = path["strategy"], path["operation"]
        total = sum(part["ns"] for part in path["parts"])
        assert total == sum(path["causes"].values()) == times["end"][key] - times["start"][key]
        # With no disk or processor rates, a wait at a vertex would be one that was not traced back.
        assert "processing" not in path["causes"]


def test_one_slice_goes_hop_by_hop(paths):
    (path,) = paths(line(3))
    assert waits(path, cause="propagation") == dict.fromkeys(["0>1", "1>2", "2>1", "1>0"], 5 * MS)
    assert waits(path, cause="transmission", message="data") == {"2>1": SLICE_NS, "1>0": SLICE_NS}
    assert list(waits(path)) == ["0>1", "1>2", "2>1", "1>0"]


@pytest.mark.parametrize(("slow", "fast"), [("1>0", "2>1"), ("2>1", "1>0")])
def test_the_slow_link_is_charged_for_every_slice_and_the_other_for_one(slow, fast, paths):
    links = [{"from": slow[0], "to": slow[2], "bandwidth": "2 Mbit/s"}]
    (path,) = paths(line(3, slices=100, links=links))
    assert waits(path, cause="transmission", message="data") == {
        slow: 100 * 4 * SLICE_NS,
        fast: SLICE_NS,
    }
    assert path["causes"].keys() == {"transmission", "propagation"}
    assert path["causes"]["propagation"] == 20 * MS


def test_a_slow_disk_is_charged_for_every_slice(paths):
    (path,) = paths(line(2, slices=50, vertices=[{"name": "1", "disk": "100 kB/s"}]))
    assert waits(path, cause="processing") == {"1": 50 * 10 * MS}
    assert waits(path, cause="transmission", message="data") == {"1>0": SLICE_NS}


@pytest.mark.parametrize(
    ("rates", "hardware"),
    [(["disk"], "disk"), (["compute"], "processor"), (["disk", "compute"], None)],
)
def test_processing_names_the_only_hardware_that_has_a_rate(
    rates, hardware, paths, tmp_path, capsys
):
    scenario = line(3, slices=50, vertices=[{"name": "1"} | dict.fromkeys(rates, "100 kB/s")])
    scenario |= {"code": {"family": "rs", "n": 3, "k": 2}, "placement": {"vertices": list("012")}}
    scenario["repair"]["strategy"] = "ip"
    (path,) = paths(scenario)
    assert waits(path, cause="processing", hardware=hardware)["1"] >= 25 * 10 * MS
    where = f"{hardware} at vertex 1" if hardware else "vertex 1"
    assert (
        f"and the {where} has the largest" in cli(capsys, "trace", tmp_path, "--critical-path")[1]
    )


def test_a_read_has_a_path_and_a_stream_of_them_a_note(tmp_path, capsys):
    read = {"kind": "read", "node": "1", "size": 1000}
    scenario = line(3, slices=2) | {"code": {"family": "replication", "n": 2}}
    traced(scenario | {"event": [read, read | {"count": 3, "rate": 10}]}, tmp_path)
    found = document(capsys, tmp_path, "--critical-path")
    (path,) = found["paths"]
    assert (path["operation"], path["causes"]["propagation"]) == (0, 10 * MS)
    assert waits(path, cause="transmission", message="data") == {"0>1": SLICE_NS}
    (note,) = found["warnings"]
    assert note.startswith("operation 1 is left out. A stream of reads has no critical path")
    assert not document(capsys, tmp_path, "--critical-path", "--operation", 0)["warnings"]


def test_a_read_that_overtakes_a_repair_leaves_its_link_charged_for_every_slice(paths):
    reads = [{"kind": "read", "node": "0", "size": 10, "at": f"{at} ms"} for at in (20, 40, 60)]
    scenario = line(2, slices=100) | {"event": [FAIL, *reads], "recovery": {"link_share": 0.5}}
    repair = paths(scenario)[-1]
    assert waits(repair, cause="transmission", message="data") == {"1>0": 100 * 2 * SLICE_NS}


def test_another_operations_bytes_are_queueing(paths):
    both = [{"kind": "fail", "node": name, "at": "0 s"} for name in "12"]
    scenario = line(4, slices=5, source="star:4") | {
        "code": {"family": "rs", "n": 3, "k": 1},
        "placement": {"vertices": list("123")},
        "event": [event | {"helpers": ["3"]} for event in both],
    }
    first, second = paths(scenario)
    assert "3>0" not in waits(first, cause="queueing")
    # The second plan arrives one plan's length behind the first, and finds five slices ahead.
    plan_ns = waits(second, cause="transmission", message="plan")["0>3"]
    assert waits(second, cause="queueing", message="data") == {"3>0": 5 * SLICE_NS - plan_ns}


def test_a_receiving_card_is_queueing_at_its_vertex(paths):
    scenario = line(3, slices=40, source="star:3", nic="8 Mbit/s") | {
        "code": {"family": "rs", "n": 3, "k": 2},
        "placement": {"vertices": list("012")},
    }
    (path,) = paths(scenario)
    assert waits(path, cause="queueing", message="data")["0"] == pytest.approx(
        39 * SLICE_NS, abs=SLICE_NS / 4
    )


def test_a_near_helper_that_filled_its_window_waits_for_credit(paths):
    links = [{"from": "0", "to": "2", "latency": "100 ms", "bandwidth": "1 Gbit/s"}]
    scenario = line(3, slices=200, source="star:3", links=links) | {
        "code": {"family": "rs", "n": 3, "k": 2},
        "placement": {"vertices": list("012")},
    }
    (path,) = paths(scenario)
    assert waits(path, cause="credit") == {"0>1": 5 * MS + 33 * US}
    assert waits(path, cause="propagation") == {"0>2": 100 * MS, "2>0": 100 * MS, "1>0": 5 * MS}


def test_a_cut_costs_its_timeout_and_then_a_new_plan(runs, capsys):
    path = document(capsys, runs["cut"], "--critical-path", "--strategy", "ip")["paths"][0]
    assert waits(path, cause="timeout") == {"1>2": 50 * MS}
    before = path["parts"][: [part["cause"] for part in path["parts"]].index("timeout")]
    assert sum(part["ns"] for part in before) == 5 * MS
    assert list(waits(path, cause="replanning", message="trouble")) == ["1>0"]
    assert waits(path, cause="replanning", message="plan")


def test_a_new_plan_behind_an_abort_still_owes_its_time_to_the_timeout(paths):
    cut = {"kind": "cut", "link": ["0", "1"], "at": "20 ms"}
    links = [{"from": "0", "to": "2", "bandwidth": "2 Mbit/s"}]
    scenario = line(4, slices=100, source="star:4", links=links) | {
        "code": {"family": "rs", "n": 4, "k": 2},
        "placement": {"vertices": list("0123")},
        "event": [FAIL, cut],
        "faults": {"timeout": "200 ms"},
    }
    (path,) = paths(scenario)
    assert waits(path, cause="timeout") == {"0>1": 200 * MS}
    assert waits(path, message="abort") == {"0>2": 4 * 33 * US}


def test_a_crashed_root_is_stalled(runs, capsys):
    path = document(capsys, runs["crash"], "--critical-path")["paths"][0]
    assert 27 * MS <= path["causes"]["stalled"] <= 32 * MS  # down for 25, and 2 to reconnect


def test_a_repeat_costs_a_round_trip(paths, tmp_path):
    (path,) = paths(line(2) | {"noise": {"model": "random", "rho": 0.002, "fec": "off"}})
    kinds = [(x["kind"], x["repeat"]) for x in lines_of(tmp_path) if x["event"] == "send"]
    repeats = kinds.count(("repeat", False))
    assert repeats
    assert path["causes"]["propagation"] == 10 * MS
    assert 10 * MS * repeats < path["causes"]["repeats"] < 12 * MS * repeats


def test_lines_a_little_out_of_order_give_the_same_path(runs, tmp_path, capsys):
    shutil.copytree(runs["cut"], tmp_path, dirs_exist_ok=True)
    lines, rng = lines_of(tmp_path), random.Random(1)
    lines[0]["engine"] = "live"
    late = {time: time + rng.randrange(3 * MS) for time in sorted({each["t_ns"] for each in lines})}
    opening = [each for each in lines if "strategy" not in each]
    rest = sorted(lines[len(opening) :], key=lambda each: (each["strategy"], late[each["t_ns"]]))
    assert opening + rest != lines
    write_lines(tmp_path, opening + rest)
    shuffled, ordered = (document(capsys, at, "--critical-path") for at in (tmp_path, runs["cut"]))
    assert shuffled["paths"] == ordered["paths"]


def test_the_verdict_names_the_cause_and_the_link(tmp_path, capsys):
    traced(line(3, slices=100, links=[{"from": "1", "to": "2", "bandwidth": "2 Mbit/s"}]), tmp_path)
    out = cli(capsys, "trace", tmp_path, "--critical-path")[1]
    assert "cause is transmission (95%), and the link 1 - 2 has the largest share (97%)" in out


def joint(slices=1, **topology):
    """Vertices 1, 2 and 3 of a line hold copies. If 1 and 2 fail, 2 sends its copy on to 1."""
    return line(4, slices, **topology) | {
        "code": {"family": "rs", "n": 3, "k": 1},
        "placement": {"vertices": list("123")},
    }


def test_a_joint_repair_goes_on_to_the_other_home_and_waits_for_its_word(paths):
    (path,) = paths(joint() | {"event": [{"kind": "fail", "node": ["1", "2"]}]})
    assert waits(path, cause="transmission", message="data") == {"3>2": SLICE_NS, "2>1": SLICE_NS}
    assert waits(path, message="done") == {"1>2": 5 * MS + 33 * US}
    assert path["causes"]["propagation"] == 4 * 5 * MS


def test_a_node_that_another_operation_brought_waited_for_that_plan(paths):
    slow = [{"from": "1", "to": "2", "bandwidth": "2 Mbit/s"}]
    events = [{"kind": "fail", "node": name, "at": "0 s"} for name in "12"]
    given, giver = paths(joint(50, links=slow) | {"event": events})
    assert (given["target"], giver["target"]) == ("1", "2")
    for path in (given, giver):
        data = waits(path, cause="transmission", message="data")
        assert data == {"3>2": SLICE_NS, "2>1": 50 * 4 * SLICE_NS}
    assert given["causes"]["propagation"] == 3 * 5 * MS


def test_the_slow_disk_of_the_other_home_is_charged_there(paths):
    scenario = joint(50, vertices=[{"name": "1", "disk": "100 kB/s"}])
    (path,) = paths(scenario | {"event": [{"kind": "fail", "node": ["1", "2"]}]})
    # The trace does not say when it began to write, so only the rest after the last slice counts.
    assert waits(path, cause="processing").keys() == {"1"}
    assert waits(path, cause="processing")["1"] > 0.8 * 50 * 10 * MS


def test_a_home_whose_giver_crashes_was_interrupted(runs, capsys):
    found = document(capsys, runs["giver crashes"], "--critical-path", "--operation", 1)["paths"]
    for path in found:
        causes = [part["cause"] for part in path["parts"]]
        before = path["parts"][: causes.index("interrupted") + 1]
        assert sum(part["ns"] for part in before) == 9 * MS


def test_an_exchange_waits_for_the_home_that_got_the_plan_last(tmp_path, capsys):
    run_cooperative(tmp_path, data={"size": 6000})
    (path,) = document(capsys, tmp_path / "run", "--critical-path")["paths"]
    assert path["causes"].keys() == {"propagation", "transmission"}
    # The plan goes to the other home and on to a helper, and the data comes back the same way.
    assert sum(waits(path, cause="propagation", message="plan").values()) == 2 * 5 * MS
    assert sum(waits(path, cause="propagation", message="data").values()) >= 5 * MS


def test_a_job_that_waits_its_turn_follows_the_job_before(paths, tmp_path, capsys):
    scenario = line(2) | {"data": {"size": 3000, "stripes": 3}}
    scenario["repair"]["in_flight"] = 1
    (path,) = paths(scenario)
    assert waits(path, cause="propagation") == {"0>1": 3 * 5 * MS, "1>0": 3 * 5 * MS}
    assert path["limit"] == "repair.in_flight = 1 at vertex 0"
    assert f"turn under {path['limit']}." in cli(capsys, "trace", tmp_path, "--critical-path")[1]


def over_tcp(slices, length=2, **transport):
    scenario = line(length, slices, bandwidth="1 Tbit/s")
    return scenario | {"transport": {"model": "tcp"} | transport}


def test_slow_start_is_charged_for_each_round_trip_that_it_adds(paths):
    (path,) = paths(over_tcp(150))  # windows of 14, 28 and 56 slices, and then the rest
    assert waits(path, cause="slow start") == {"1>0": pytest.approx(30 * MS, rel=0.001)}
    assert set(path["causes"]) == {"slow start", "transmission", "propagation"}
    assert sum(path["causes"].values()) == path["ns"]


@pytest.mark.parametrize("slice_size", [1000, 200_000])
def test_a_capped_window_takes_over_from_slow_start(slice_size, paths):
    scenario = over_tcp(200, window=2 * 14_480)  # one round trip to grow, and 7 at the cap
    (path,) = paths(scenario | {"repair": {"strategy": "af", "slice": slice_size}})
    assert path["causes"]["slow start"] == pytest.approx(10 * MS, rel=0.001)
    assert path["causes"]["window"] == pytest.approx(60 * MS, rel=0.001)


@pytest.mark.parametrize("far", ["1>0", "2>1", "3>2"])
def test_the_window_is_charged_at_the_longest_link(far, paths):
    scenario = over_tcp(400, length=4, window=20_000, start="warm")
    scenario["topology"]["links"] = [{"from": far[0], "to": far[2], "latency": "50 ms"}]
    (path,) = paths(scenario)
    assert "slow start" not in path["causes"]
    assert waits(path, cause="window")[far] > 0.9 * path["ns"]
