"""What a report's files hold, and which files it replaces."""

import json
import shutil
from pathlib import Path

import pytest

import meshmend
from meshmend.emulator.files.output import locked
from meshmend.emulator.reports.file_names import FileNames
from tests.traced_runs import TREE, traced

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture
def private(tmp_path):
    """A scenario whose files lie in a folder that no page may name."""
    home = tmp_path / 'top "sécret"'
    for name in ("east", "west"):
        (home / name).mkdir(parents=True)
        (home / name / "net.txt").write_text("/dc/a /dc/b\n/dc/b /dc/c\n")
    (home / "data.bin").write_text("data")
    return home, {
        "topology": {"source": str(home / "east" / "net.txt"), "format": "edges"},
        "code": {"family": "rs", "n": 3, "k": 2},
        "data": {"file": str(home / "data.bin")},
    }


def page_text(command, place, name="report.html"):
    assert command("report", place)[0] == 0
    text = ((place if place.is_dir() else place.parent) / name).read_text(encoding="utf-8")
    assert "cret" not in text
    return text


def test_a_runs_page_names_files_without_their_folders(command, private):
    home, scenario = private
    retrieval = {"kind": "retrieve", "via": ["/dc/a"], "output": str(home / "copy.bin")}
    traced(scenario | {"event": [retrieval]}, run := home / "run")
    (run / "result.json").unlink()  # its warnings name the folder and the trace
    (run / "trace.jsonl").write_bytes((run / "trace.jsonl").read_bytes()[:-9])
    text = page_text(command, run)
    assert all(f"&quot;{x}&quot;" in text for x in ("net.txt", "data.bin", "copy.bin", "/dc/a"))
    assert "<h1>run (unfinished)</h1>" in text


def test_a_sweeps_page_keeps_just_the_folders_that_tell_files_apart(command, private, undrawn):
    home, scenario = private
    sources = [str(home / name / "net.txt") for name in ("east", "west")]
    axes = {"topology": [{"source": source, "format": "edges"} for source in sources]}
    meshmend.sweep(scenario | {"sweep": {"axes": axes}}, out=home / "out", workers=1)
    text = page_text(command, home / "out")
    assert "east/net.txt" in text
    assert "west/net.txt" in text


def test_a_documents_page_has_no_path_and_stays_once_edited(command, tmp_path, undrawn):
    document = json.loads((STORED / "advice-1.json").read_text(encoding="utf-8"))
    document["ranking"][0]["code"] = {"family": "custom", "file": "C:\\sécret\\code.npz"}
    (path := tmp_path / "advice.json").write_text(json.dumps(document))
    assert "&quot;code.npz&quot;" in page_text(command, path, "advice.html")
    edited = page_text(command, path, "advice.html").replace("<h1>", "<h1>Our ")
    (tmp_path / "advice.html").write_text(edited, encoding="utf-8")
    status, _out, err = command("report", path)
    assert (status, "was edited" in err) == (2, True)
    assert (tmp_path / "advice.html").read_text(encoding="utf-8") == edited


def test_one_path_may_begin_with_another():
    names = FileNames({"source": ["/a/net", "/a/net.d/b.gml", "nets/c.gml"]})
    assert names.shorten("/a/net /a/net.d/b.gml nets/c.gml") == "net b.gml nets/c.gml"


def test_a_run_that_goes_on_gets_no_page(command, tmp_path):
    traced(TREE, tmp_path, trace__level="summary")
    with locked(tmp_path, lambda: None):
        status, _out, err = command("report", tmp_path)
    assert (status, "wait for it to end" in err) == (2, True)
    assert not (tmp_path / "report.html").exists()


def test_an_old_releases_figure_is_replaced_unless_it_was_edited(command, tmp_path):
    for part in ("run", "report"):
        source = STORED / "format-1" / part
        shutil.copytree(source, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    tree = tmp_path / "figures" / "tree.svg"
    old = tree.read_bytes()
    assert command("report", tmp_path, "--figures", "svg")[0] == 0
    assert tree.read_bytes() != old
    tree.write_bytes(edited := tree.read_bytes().replace(b"symbols", b"Symbole"))
    assert command("report", tmp_path, "--figures", "svg")[0] == 2
    assert tree.read_bytes() == edited
