"""What `--force` replaces, and what it leaves."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import meshmend
from meshmend.emulator import runner
from meshmend.emulator.files.output import write_file
from meshmend.emulator.folders import own_files

SCENARIO = """\
# my notes
topology.source = "net.txt"
code = { family = "rs", n = 3, k = 2 }
data.file = "data.bin"
"""
RUN = {".lock", ".written.json", "result.json", "scenario.toml", "trace.jsonl"}
STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.txt").write_text("a b\nb c\n")
    Path("data.bin").write_bytes(bytes(range(100)))
    Path("scenario.toml").write_text(SCENARIO)


@pytest.fixture
def refusal(command):
    """The message of a command that must change no file."""

    def call(*arguments):
        before = contents()
        status, _out, err = command(*arguments, "--force")
        assert (status, contents()) == (2, before)
        return err

    return call


@pytest.fixture
def out():
    meshmend.run("scenario.toml", out="out")
    return Path("out")


def contents(folder=Path()):
    files = filter(Path.is_file, folder.rglob("*"))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def custom(k):
    rs = meshmend.codes.make_code("rs", n=4, k=k)
    code = meshmend.codes.custom_code(rs.generators, [[[1]]] * 4, k=k, d=k)
    return {"topology": {"source": "ring:4"}, "code": code, "data": {"size": 60}}


@pytest.mark.parametrize("scenario", ["scenario.toml", ".", "paper-tree"])
def test_a_folder_with_a_scenario_and_no_run_is_refused(refusal, scenario):
    assert "holds scenario.toml and no run" in refusal("run", scenario, "--out", ".")


@pytest.mark.parametrize("name", ["result.json", "trace.jsonl", ".lock"])
def test_another_programs_file_is_not_replaced(refusal, name):
    Path("out").mkdir()
    Path("out", name).write_text('{"event": "mine", "engine": "diesel", "seed": 1}')
    assert name in refusal("run", "scenario.toml", "--out", "out")


def test_an_edited_scenario_reruns_in_its_folder_and_is_never_replaced(command, refusal, out):
    edit(out / "scenario.toml", "seed = 1", "seed = 7")
    edited = (out / "scenario.toml").read_bytes()
    for _before_and_after_the_rerun in range(2):
        assert "was edited" in refusal("run", "paper-tree", "--out", out)
        assert "was edited" in refusal("run", out, "--set", "seed=3", "--out", out)
        assert command("run", out, "--out", out, "--force")[0] == 0
    assert '"seed": 7' in (out / "result.json").read_text()
    assert (out / "scenario.toml").read_bytes() == edited


def test_an_unedited_scenario_reruns_in_its_folder_with_changes(command, out):
    for seed in (3, 4):
        assert command("run", out, "--set", f"seed={seed}", "--out", out, "--force")[0] == 0
        assert f"seed = {seed}" in (out / "scenario.toml").read_text()


def test_a_code_file_is_replaced_only_if_a_run_wrote_it(out):
    (out / "code.npz").write_bytes(b"mine")
    with pytest.raises(meshmend.InputError, match=r"code\.npz was edited, or is not meshmend's"):
        meshmend.run(custom(2), out=out, overwrite=True)
    assert (out / "code.npz").read_bytes() == b"mine"
    (out / "code.npz").unlink()
    for k in (2, 3):
        meshmend.run(custom(k), out=out, overwrite=True)
        assert meshmend.run(out, out=out, overwrite=True).code.k == k


@pytest.mark.parametrize("kept", [None, 0, 500])
def test_an_unfinished_run_is_replaced(command, out, kept):
    (out / "result.json").unlink()
    if kept is None:
        (out / "trace.jsonl").unlink()
    else:
        os.truncate(out / "trace.jsonl", kept)
    assert "add --force" in command("run", "paper-tree", "--out", out)[2]
    assert command("run", "paper-tree", "--out", out, "--force")[0] == 0
    assert contents(out).keys() == RUN


@pytest.mark.parametrize("name", ["scenario.toml", "net.txt", "data.bin", "link"])
def test_a_retrieval_never_replaces_an_input(refusal, name):
    Path("link").symlink_to("net.txt")
    event = f'event=[{{kind="retrieve", node="a", output="{name}"}}]'
    assert "a file that it reads" in refusal("run", "scenario.toml", "--set", event)


@pytest.mark.parametrize("name", ["new", "new/trace.jsonl", "new/../new/result.json"])
def test_a_retrieval_never_takes_a_name_that_the_run_needs(refusal, name):
    event = f'event=[{{kind="retrieve", node="a", output="{name}"}}]'
    assert "another output" in refusal("run", "scenario.toml", "--set", event, "--out", "new")


def test_no_command_writes_over_what_it_reads(refusal, out):
    data = "data.file=out/trace.jsonl"
    assert "that it reads" in refusal("run", "scenario.toml", "--set", data, "--out", out)
    for name in ("scenario.toml", "net.txt", "data.bin"):
        assert "that it reads" in refusal("advise", "scenario.toml", "--out", name)
    for name in ("scenario.toml", "result.json"):
        assert "cannot replace" in refusal("trace", out, "--perfetto", out / name)


def test_a_second_run_or_a_sweep_in_a_runs_folder_is_refused(monkeypatch):
    opened, others = runner._open_trace, []

    def start_others(*arguments):
        opened(*arguments)
        for name in ("run", "sweep"):
            line = [sys.executable, "-m", "meshmend", name, "paper-tree", "--out", "out", "--force"]
            others.append(subprocess.run(line, capture_output=True, text=True))

    meshmend.run("scenario.toml", out="alone")
    monkeypatch.setattr(runner, "_open_trace", start_others)
    meshmend.run("scenario.toml", out="out")
    assert [(x.returncode, "another run or sweep" in x.stderr) for x in others] == [(2, True)] * 2
    assert contents(Path("out")) == contents(Path("alone"))


def test_a_file_system_without_locks_gives_a_warning(command, monkeypatch):
    def refuse(*_arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    status, _out, err = command("run", "scenario.toml", "--out", "out")
    assert (status, "out cannot be locked" in err) == (0, True)


@pytest.mark.parametrize("listed", [True, False], ids=["listed", "without a list"])
def test_the_old_report_and_figures_go_and_the_users_stay(command, out, listed):
    assert command("report", out, "--figures", "svg")[0] == 0
    if not listed:
        (out / ".written.json").unlink()
    touched = shutil.copytree(out, Path("touched"))
    shutil.copy(touched / "figures/tree.svg", touched / "figures/final.svg")
    edit(touched / "figures/tree.svg", "</svg>", "<g/></svg>")
    os.utime(touched / "figures/tree.svg", (0, (touched / "report.html").stat().st_mtime + 60))

    assert command("run", "paper-tree", "--out", out, "--force")[::2] == (0, "")
    assert {path.name for path in out.iterdir()} == RUN
    assert "tree.svg stays" in command("run", "paper-tree", "--out", touched, "--force")[2]
    assert contents(touched).keys() == RUN | {"figures/final.svg", "figures/tree.svg"}


def test_a_users_own_report_stays(command, out):
    (out / "report.html").write_text("mine")
    assert command("run", "paper-tree", "--out", out, "--force")[0] == 0
    assert (out / "report.html").read_text() == "mine"


def stored(name, release="format-1"):
    folder = shutil.copytree(STORED / release / name, Path(name))
    for file in folder.rglob("*"):
        os.utime(file, (1000, 1000))
    return folder


def test_the_first_releases_folders_are_known_as_meshmends(command):
    assert own_files.names_in(stored("sweep")) == {"scenario.toml"}
    assert command("run", "paper-tree", "--out", stored("run"), "--force")[0] == 0


@pytest.mark.parametrize(("new", "time"), [("seed = 7", 1060), ("seed = 1  # mine", 1000)])
def test_an_edit_in_the_first_releases_folder_is_noticed(refusal, new, time):
    path = stored("run") / "scenario.toml"
    edit(path, "seed = 1", new)
    os.utime(path, (time, time))
    assert "was edited" in refusal("run", "paper-tree", "--out", "run")


def test_a_page_with_a_digest_goes_unless_it_was_edited(command, out):
    page = own_files.with_digest(b"<head>%b</head>Result" % own_files.REPORT_SIGNATURE)
    (out / "report.html").write_bytes(page)
    assert command("run", "paper-tree", "--out", out, "--force")[::2] == (0, "")
    assert not (out / "report.html").exists()
    (out / "report.html").write_bytes(page.replace(b"Result", b"Mine"))
    assert "report.html stays" in command("run", "paper-tree", "--out", out, "--force")[2]
    assert (out / "report.html").read_bytes().endswith(b"Mine")


def test_a_page_without_a_digest_is_judged_by_its_age_once_and_for_all():
    page = stored("sweep", "891bf74") / "report.html"
    assert own_files.is_own_page(page)
    os.utime(page, (1060, 1060))
    for _before_and_after_the_list_is_written_again in range(3):
        assert not own_files.is_own_page(page)
        own_files.list_as_own(page.parent, {})


def test_the_first_releases_page_and_figure_are_known_as_meshmends():
    folder = stored("report")
    assert own_files.names_in(folder) == {"figures/tree.svg"}
    assert own_files.is_own_page(folder / "report.html")


def interrupt(*_arguments):
    raise KeyboardInterrupt


def test_the_old_run_and_its_page_stay_until_the_new_run_is_whole(command, monkeypatch, out):
    assert command("report", out)[0] == 0
    before = contents(out)
    monkeypatch.setattr(runner, "_open_trace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        meshmend.run(custom(2), out=out, overwrite=True)
    assert contents(out) == before


def test_ctrl_c_while_the_new_run_moves_in_leaves_it_whole(monkeypatch, out):
    replace = Path.replace

    def replace_then_interrupt(path, target):
        replace(path, target)
        if target == out / "scenario.toml":
            interrupt()

    meshmend.run("paper-tree", out="alone")
    monkeypatch.setattr(Path, "replace", replace_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        meshmend.run("paper-tree", out=out, overwrite=True)
    listing = {".written.json": b""}
    assert contents(out) | listing == contents(Path("alone")) | listing


def test_what_a_killed_run_left_is_cleared_away(out):
    write_file(out / ".next-run.part" / "code.npz", b"of the killed run")
    meshmend.run("paper-tree", out=out, overwrite=True)
    assert contents(out).keys() == RUN


def test_a_scenario_that_is_edited_during_the_run_stays(monkeypatch, out):
    opened = runner._open_trace

    def edit_meanwhile(*arguments):
        opened(*arguments)
        edit(out / "scenario.toml", "seed = 1", "seed = 7")

    monkeypatch.setattr(runner, "_open_trace", edit_meanwhile)
    meshmend.run("paper-tree", out=out, overwrite=True)
    assert '"pm-msr"' in (out / "result.json").read_text()
    assert "seed = 7" in (out / "scenario.toml").read_text()


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400])
def test_the_copy_of_a_private_file_is_private(mode):
    Path("data.bin").chmod(mode)
    retrieval = {"kind": "retrieve", "node": "a", "output": "copy.bin"}
    meshmend.run("scenario.toml", overrides={"event": [retrieval]}, out="out")
    assert Path("copy.bin").read_bytes() == bytes(range(100))
    assert Path("out/trace.jsonl").stat().st_mode & 0o777 == 0o600
    assert Path("copy.bin").stat().st_mode & 0o777 == 0o600


def test_a_file_that_was_made_private_is_so_after_it_is_replaced(out):
    for name in RUN:
        (out / name).chmod(0o600)
    meshmend.run("paper-tree", out=out, overwrite=True)
    assert {(out / name).stat().st_mode & 0o777 for name in RUN} == {0o600}


def test_an_error_names_the_flag_or_the_argument_as_the_caller_would_write_it(command, out):
    assert command("run", "paper-tree", "--out", out)[2].endswith("or add --force\n")
    with pytest.raises(meshmend.InputError, match=r"or add overwrite=True$"):
        meshmend.run("paper-tree", out=out)
