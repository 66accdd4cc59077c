"""What the first release stored opens in every later one. These files are never regenerated."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

import meshmend
from meshmend.emulator.folders import own_files
from meshmend.emulator.sweeps.folder.reading import read_sweep
from tests.running import operations, symbols


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored")


def keeps_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and keeps_all_of(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(keeps_all_of, new, old))
    return new == old


def test_a_result_opens_whole(stored):
    written = json.loads((stored / "run" / "result.json").read_text())
    assert keeps_all_of(msgspec.convert(written, meshmend.Result).to_dict(), written)


def test_a_trace_gives_its_result(stored, command):
    status, out, _ = command("trace", stored / "run", "--json")
    written = json.loads((stored / "run" / "result.json").read_text())
    assert status == 0
    assert keeps_all_of(json.loads(out)["operations"], written["operations"])


def test_a_scenario_runs_and_every_field_is_still_there(stored):
    written = json.loads((stored / "run" / "result.json").read_text())
    again = meshmend.run(stored / "run" / "scenario.toml").to_dict()
    assert again.keys() >= written.keys()
    assert again["operations"][0].keys() >= written["operations"][0].keys()
    assert (again["operations"][0]["verified"], again["operations"][0]["accused"]) == (True, ["2"])


def test_a_sweep_opens_and_its_rows_rerun(stored, command):
    # On a path AF moves 1 + 2 + 3 + 4 symbols; three vertices cannot hold five nodes.
    assert read_sweep(stored / "sweep").table["symbols"].to_pylist() == [10, 4, 4, 4, None, None]
    status, out, _ = command("sweep", stored / "sweep", "--row", 0, "--json")
    assert (status, json.loads(out)["operations"][0]["symbols"]) == (0, 10)


@pytest.mark.parametrize("folder", ["run", "sweep"])
def test_a_report_is_made(stored, command, folder):
    assert command("report", stored / folder)[0] == 0
    assert (stored / folder / "report.html").stat().st_size > 0


def test_a_code_file_runs(stored):
    code = {"family": "custom", "n": 7, "file": stored / "code.npz"}
    assert symbols(operations("tree:2,2", code, "ip")) == [10]


def test_the_public_names_are_still_there():
    top = {"EdgeLoad", "InputError", "Operation", "ParameterError", "Result", "run", "sweep"}
    codes = {"FAMILIES", "LinearCode", "Part", "custom_code", "make_code", "matmul", "save_code"}
    for module, names in ((meshmend, top), (meshmend.codes, codes)):
        assert names <= set(module.__all__)
        assert all(hasattr(module, name) for name in module.__all__)


def test_a_list_of_written_files_still_tells_them_from_edited_ones(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("written-1"), tmp_path / "run")
    assert own_files.names_in(folder) == {"scenario.toml"}
    (folder / "scenario.toml").write_text("seed = 2")
    assert own_files.names_in(folder) == set()
