"""Output that cannot be written, or that lacks letters."""

import io
import json
import re
import subprocess
import sys

import pytest

import meshmend
from meshmend.emulator.cli.app import main

LIMITED = """
import resource, sys
from meshmend.emulator.cli.app import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
main(sys.argv[2:])
"""
RETRIEVAL = "--set", 'event=[{kind="retrieve", node="0", output="got.bin"}]'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meshmend.run("paper-tree", out="run")


@pytest.mark.parametrize(
    ("limit", "arguments", "path"),
    [
        (2000, ["run", "paper-tree", "--out", "new"], "new/trace.jsonl"),
        (
            50_000,
            ["run", "paper-tree", *RETRIEVAL, "--set", "trace.level=summary", "--out", "new"],
            "got.bin",
        ),
        (2000, ["report", "run"], "run/report.html"),
        (2000, ["trace", "run", "--perfetto", "p.json"], "p.json"),
        (
            4000,
            ["sweep", "paper-tree", "--set", "sweep.repeats=20", "--workers", "1", "--out", "new"],
            "new/rows.jsonl",
        ),
        (100, ["trace", "run"], "standard output"),
    ],
    ids=["run", "retrieval", "report", "export", "sweep", "redirected"],
)
def test_a_failed_write_names_the_path_and_the_remedy(limit, arguments, path, tmp_path):
    with (tmp_path / "printed").open("wb") as printed:
        line = [sys.executable, "-B", "-c", LIMITED, str(limit), *arguments]
        done = subprocess.run(line, stdout=printed, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert re.fullmatch(rf"error: {path}: File too large; raise .*ulimit -f.*\n", done.stderr)
    assert list(tmp_path.rglob("*.part")) == []


def test_a_worker_names_the_input_that_it_cannot_copy(tmp_path):
    (tmp_path / "big.bin").write_bytes(bytes(60_000))
    options = ["--set", 'data={file="big.bin"}', "--workers", "1", "--out", "new"]
    line = [sys.executable, "-B", "-c", LIMITED, "50000", "sweep", "paper-tree", *options]
    done = subprocess.run(line, capture_output=True, text=True)
    assert re.fullmatch(r"error: .*/big.bin: File too large; raise .*TMPDIR.*\n", done.stderr)


def test_a_run_that_cannot_be_written_leaves_the_old_one(tmp_path):
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    line = [sys.executable, "-B", "-c", LIMITED, "2000", "run", "geant", "--out", "run", "--force"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.stderr.startswith("error: run/trace.jsonl: File too large")
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before


@pytest.fixture
def printed(monkeypatch):
    def call(encoding, *arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            with pytest.raises(SystemExit) as ended:
                main(list(arguments))
        assert ended.value.code == 0
        return stream.buffer.getvalue().decode(encoding)

    return call


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_the_tree_is_drawn_in_ascii_where_the_output_lacks_lines(printed, encoding):
    lines = printed(encoding, "run", "paper-tree").splitlines()
    drawn = [line[:8].rstrip() for line in lines[-8:-2]]
    assert drawn == ["|- 1*", "|  |- 3*", "|  `- 4*", "`- 2*", "   |- 5*", "   `- 6*"]


def test_no_sign_is_printed_as_its_code(printed):
    views = [], ["--critical-path"], ["--plan"], ["--since", "0"]
    for arguments in (["run", "paper-tree"], *(["trace", "run", *view] for view in views)):
        assert "\\" not in printed("ascii", *arguments)


def test_columns_stay_in_line_around_a_spelled_sign_or_name(printed):
    links = 'topology={links=[{from="Łódź", to="b"}, {from="b", to="c"}]}'
    code, placement = 'code={family="rs", n=3, k=2}', 'placement.vertices=["c", "b", "Łódź"]'
    text = printed("cp1252", "run", "geant", "--set", links, "--set", code, "--set", placement)
    assert "`- \\u0141ód\\u017a*" in text
    for table in text.split("\n\n")[1:]:
        assert len(set(map(len, table.strip("\n").splitlines()))) == 1


def test_verbose_logs_a_live_run_on_standard_error_alone(command):
    arguments = "run", "paper-tree", "--set", "data.size=600", "--engine", "live", "--json"
    status, out, err = command(*arguments, "--verbose")
    assert (status, len(json.loads(out)["operations"])) == (0, 2)
    listening = [line for line in err.splitlines() if "event='process listening'" in line]
    assert len(listening) == 2 * 7
    assert "strategy='af'" in listening[0]
    assert "strategy='ip'" in listening[-1]
    assert command("run", "paper-tree", "--set", "data.size=600")[2] == ""


def test_verbose_logs_every_row_of_a_sweep(command, tmp_path):
    scenario = tmp_path / "sweep.toml"
    scenario.write_text(
        'topology.source = "ring:5"\ncode = {family = "rs", n = 3, k = 2}\ndata.size = 10\n'
        "[sweep]\nrepeats = 3\n"
    )
    status, _, err = command("sweep", scenario, "--out", tmp_path / "out", "--workers", 1, "-v")
    assert status == 0
    assert sum(map(int, re.findall(r"event='rows saved' rows=(\d+)", err))) == 3
