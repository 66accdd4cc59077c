"""What release 891bf74 stored opens in every later one. These folders are never regenerated."""

import csv
import json
import shutil
from collections import Counter
from pathlib import Path

import msgspec
import pytest

import meshmend
from meshmend.emulator.folders import own_files
from meshmend.emulator.sweeps.folder.reading import read_sweep
from tests.running import trace_lines
from tests.stored.test_format_1 import keeps_all_of

FOLDER = Path(__file__).with_name("891bf74")
RUNS = sorted(path.parent.name for path in FOLDER.glob("*/result.json"))
WITH_MESSAGES = [name for name in RUNS if name != "summary"]


def result_of(name):
    return json.loads((FOLDER / name / "result.json").read_text(encoding="utf-8"))


def direct(problem):
    """The planner of the run `planner`."""
    generators = problem.code.generators
    return meshmend.Step(0, [meshmend.Step(node, sends=generators[node]) for node in (1, 2)])


@pytest.fixture
def view(command):
    def call(*arguments):
        status, out, err = command("trace", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return call


def test_the_samples_hold_each_kind_of_line_and_the_copies_of_a_joint_repair():
    kinds = {line["event"] for name in RUNS for line in trace_lines(FOLDER / name)}
    assert " ".join(sorted(kinds)) == (
        "accuse correct deliver dispute done drop end fault health link plan poll port read "
        "retry run send served stall start store traffic trouble vertex write"
    )
    plans = trace_lines(FOLDER / "joint", "plan")
    assert "copy" in {flow["messages"] for plan in plans for flow in plan["flows"]}


@pytest.mark.parametrize("name", RUNS)
def test_a_result_opens_whole_and_its_trace_gives_it_again(name, view, command):
    written, summary = result_of(name), view(FOLDER / name)
    assert keeps_all_of(msgspec.convert(written, meshmend.Result).to_dict(), written)
    assert keeps_all_of(summary["operations"], written["operations"])
    assert keeps_all_of(summary["health"], written["health"])
    assert summary["events"] == Counter(line["event"] for line in trace_lines(FOLDER / name))
    assert summary["warnings"] == []
    assert command("trace", FOLDER / name)[::2] == (0, "")


@pytest.mark.parametrize("name", WITH_MESSAGES)
def test_a_critical_path_accounts_for_each_operations_time(name, view):
    operations = result_of(name)["operations"][name == "reads" :]  # a stream has no one path
    paths = view(FOLDER / name, "--critical-path")["paths"]
    times = [sum(part["ns"] for part in path["parts"]) / 1e9 for path in paths]
    assert times == pytest.approx([operation["seconds"] for operation in operations])


@pytest.mark.parametrize("name", WITH_MESSAGES)
def test_every_step_of_every_plan_is_shown(name, command):
    plans = trace_lines(FOLDER / name, "plan")
    steps = sum(len(flow["steps"]) for plan in plans for flow in plan["flows"])
    status, out, _ = command("trace", FOLDER / name, "--plan")
    assert (status, out.count("\n  step ")) == (0, steps)


@pytest.mark.parametrize("name", WITH_MESSAGES)
def test_perfetto_gets_every_message_that_arrived(name, view, tmp_path):
    view(FOLDER / name, "--perfetto", tmp_path / "run.json")
    events = json.loads((tmp_path / "run.json").read_text())["traceEvents"]
    drawn = [event for event in events if "delivered_ns" in event.get("args", {})]
    assert len(drawn) == len(trace_lines(FOLDER / name, "deliver")) > 0


@pytest.mark.parametrize("name", RUNS)
def test_a_scenario_reruns_and_compares_with_its_stored_run(name, view, tmp_path):
    planner = direct if name == "planner" else None
    again = meshmend.run(FOLDER / name, out=tmp_path, planner=planner)
    statuses = [operation["status"] for operation in result_of(name)["operations"]]
    assert [operation.status for operation in again.operations] == statuses
    comparison = view(FOLDER / name, "--compare", tmp_path)
    assert (comparison["settings"], comparison["unpaired"]) == ({}, [[], []])
    assert len(comparison["pairs"]) == len(statuses)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_reported_and_its_scenario_is_known_as_written(name, command, tmp_path):
    folder = shutil.copytree(FOLDER / name, tmp_path / name)
    assert command("report", folder)[0] == 0
    assert own_files.REPORT_SIGNATURE in (folder / "report.html").read_bytes()
    assert "scenario.toml" in own_files.names_in(folder)


def test_a_sweep_opens_whole_and_its_rows_rerun(command):
    with (FOLDER / "sweep" / "results.csv").open(encoding="utf-8-sig") as file:
        columns = next(csv.reader(file))
    table = read_sweep(FOLDER / "sweep").table
    assert set(columns) <= set(table.column_names)
    # On a path, AF moves 1 + 2 + 3 + 4 symbols. Every other row moves one from each helper.
    assert table["symbols"].to_pylist() == [10, 4, 4, 4]
    status, out, _ = command("sweep", FOLDER / "sweep", "--row", 0, "--json")
    assert (status, json.loads(out)["operations"][0]["symbols"]) == (0, 10)


def test_a_sweeps_scenario_and_figure_are_known_as_written(command, tmp_path):
    folder = shutil.copytree(FOLDER / "sweep", tmp_path / "sweep")
    assert own_files.names_in(folder) >= {"scenario.toml", "figures/by-topology-source.svg"}
    assert command("report", folder)[0] == 0
