import json
import shutil
from pathlib import Path

import pytest

from meshmend import InputError
from meshmend.emulator.sweeps.folder.reading import is_sweep_folder, read_sweep
from meshmend.emulator.sweeps.workers.dispatch import BatchDispatcher
from tests.traced_runs import cli

SCENARIO = """
code = { family = "rs", n = 5, k = 4 }
data.size = 400
[sweep]
repeats = 3
[sweep.axes]
topology.source = ["net.txt", "regular:20,3", "path:3"]
"repair.strategy" = ["af", "ip"]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/net.txt").write_text("0 1\n1 2\n2 3\n3 4\n4 0\n")
    (tmp_path / "project/sweep.toml").write_text(SCENARIO)
    return tmp_path / "project/sweep.toml"


@pytest.fixture
def out(sweep, file):
    sweep(file, out=file.parent / "out")
    return file.parent / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def unfinish(folder, lines, cut):
    for name in ("results.csv", "results.parquet"):
        (folder / name).unlink()
    log = (folder / "rows.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "rows.jsonl").write_bytes(b"".join(log[:lines]) + log[lines][:cut])


@pytest.mark.parametrize(("cut", "saved"), [(0, 5), (30, 5), (-2, 5), (-1, 6)])
def test_a_log_cut_anywhere_resumes_to_the_same_files(sweep, file, out, cut, saved):
    before = contents(out)
    unfinish(out, 5, cut)
    partial = read_sweep(out)
    assert (partial.table.num_rows, partial.complete) == (saved, False)
    sweep(file, out=out)
    after = contents(out)
    assert after.pop("rows.jsonl").count(b"\n") == 18 + (cut in (30, -2))
    assert after.items() < before.items()
    assert read_sweep(out).complete


def test_a_sweep_resumes_after_a_move_and_a_new_comment(sweep, file, out, tmp_path):
    before = contents(out)["results.csv"]
    unfinish(out, 5, 0)
    file.write_text(f"# a note\nseed = 1\n{SCENARIO}")
    moved = shutil.move(file.parent, tmp_path / "moved")
    sweep(moved / "sweep.toml", out=moved / "out")
    assert contents(moved / "out")["results.csv"] == before


def test_the_resolved_scenario_gives_the_same_figures(sweep, out):
    again = sweep(out / "scenario.toml").drop_columns("topology.source")
    assert again == read_sweep(out).table.drop_columns("topology.source")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sweep.toml", "k = 4", "k = 3", "code.k was 4, and is now 3"),
        ("sweep.toml", "repeats = 3", "repeats = 4", "sweep.repeats was 3, and is now 4"),
        ("net.txt", "4 0", "4 1", "net.txt has changed"),
    ],
)
def test_a_change_is_noticed_and_only_force_discards(sweep, file, out, name, old, new, message):
    before, changed = contents(out), file.with_name(name)
    changed.write_text(changed.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        sweep(file, out=out)
    assert contents(out) == before
    assert sweep(file, out=out, overwrite=True) == sweep(file)


@pytest.mark.parametrize("name", ["results.csv", "scenario.toml", "result.json", "sweep.json"])
def test_someone_elses_files_are_never_replaced(sweep, scenario, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        sweep(scenario({}), out=tmp_path, overwrite=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_another_release_or_a_changed_manifest_is_refused(sweep, file, out):
    manifest = json.loads((out / "sweep.json").read_text())
    (out / "sweep.json").write_text(json.dumps(manifest | {"versions": {"meshmend": "0.0"}}))
    with pytest.raises(InputError, match=r"was made by meshmend 0\.0"):
        sweep(file, out=out)
    (out / "sweep.json").write_text(json.dumps(manifest, sort_keys=True))
    with pytest.raises(InputError, match="columns are out of order"):
        sweep(file, out=out)
    (out / "sweep.json").write_text(json.dumps(manifest | {"format": 2}))
    with pytest.raises(InputError, match="reads sweep format 1, not 2"):
        read_sweep(out)


def test_a_row_reruns_alone_with_its_figures_and_trace(command, file, out, tmp_path):
    rows = read_sweep(out).table.to_pylist()
    for number in (2, 11):
        folder = tmp_path / str(number)
        status, printed, _ = command(out, "--row", number, "--out", folder, "--json")
        (operation,) = json.loads(printed)["operations"]
        shared = operation.keys() & rows[number].keys()
        assert (status, is_sweep_folder(folder)) == (0, False)
        assert shared > {"strategy", "target", "symbols", "seconds", "wire_bytes"}
        assert all(operation[name] == rows[number][name] for name in shared)
        assert '"event":"send"' in (folder / "trace.jsonl").read_text()
    assert "has only 3 vertices" in command(out, "--row", 17)[2]
    assert "rows 0 to 17" in command(out, "--row", 18)[2]
    assert "holds a sweep" in command(out, "--row", 0, "--out", out, "--force")[2]
    file.with_name("net.txt").write_text("0 1\n")
    assert "net.txt has changed" in command(out, "--row", 0)[2]


def test_the_summary_has_means_and_pairwise_savings(command, out):
    status, printed, warnings = command(out, "--json")
    summary = json.loads(printed)
    assert (status, summary["rows"], summary["ok"], summary["errors"]) == (1, 18, 12, 6)
    assert "row 12 and 5 like it: code.n" in warnings
    # On a ring of five, af sends 1 + 2 symbols from each side, and ip 1 + 1.
    af, ip = summary["groups"][:2]
    assert ip["by"] == {"topology.source": "net.txt", "strategy": "ip"}
    assert af["symbols"] == {"mean": 6, "margin": 0, "samples": 3}
    assert ip["saving"]["mean"] == pytest.approx(1 / 3)
    printed = command(out)[1]
    assert "33.3 ± 0.0%" in printed
    assert "95% confidence" in printed


def test_the_shipped_sweeps_show_what_they_say(command, scheduler, tmp_path):
    def savings(name, *assignments):
        options = [word for assignment in assignments for word in ("--set", assignment)]
        status, printed, _ = command(
            name, "--out", tmp_path / name, "--scheduler", scheduler, "--json", *options
        )
        assert status == 0
        groups = json.loads(printed)["groups"]
        return [group["saving"]["mean"] for group in groups if group["by"]["strategy"] == "ip"]

    assert savings("zoo-sweep", "topology.source=zoo:Geant2012", "sweep.repeats=4")[0] > 0
    sizes = 'topology.source=["geometric:8,1.5", "geometric:64,0.3"]'
    found = savings("random-sweep", sizes, "sweep.repeats=4")
    assert found[::2] == [0, 0, 0]
    assert found[1] > found[3] >= found[5]


def test_the_summary_says_how_far_repairs_are_above_the_floor(command, scheduler, tmp_path):
    out = tmp_path / "floors"
    code = 'code=[{family="determinant", n=4, k=3, m=2}]'  # on this ring 7, 7 and 6, against 6
    options = "--out", out, "--scheduler", scheduler, "--set", "topology.source=ring:4"
    status, printed, _ = command("floor-sweep", *options, "--set", code, "--json")
    gaps = [group["above_floor"]["mean"] for group in json.loads(printed)["groups"]]
    assert (status, gaps) == (0, pytest.approx([1 / 6, 1 / 6, 0]))
    assert "above the floor" in command(out)[1]


def test_an_axis_of_whole_repair_tables_takes_the_defaults(sweep):
    keys = {"topology.source": "ring:3", "code": [{"family": "rs", "n": 3, "k": 2}]}
    table = sweep("floor-sweep", overrides=keys | {"repair": [{"tree": "bfs"}, {}]})
    assert table.select(["strategy", "symbols"]).to_pydict() == {
        "strategy": ["auto", "auto"],
        "symbols": [2, 2],
    }


def test_an_edited_scenario_in_the_folder_is_never_replaced(sweep, file, out):
    path = out / "scenario.toml"
    edited = "# mine\n" + path.read_text().replace("repeats = 3", "repeats = 1")
    path.write_text(edited)
    before = contents(out)
    with pytest.raises(InputError, match=r"scenario\.toml was edited"):
        sweep(file, out=out, overwrite=True)
    assert contents(out) == before
    assert sweep(out, out=out, overwrite=True).num_rows == 6
    assert path.read_text() == edited


def test_an_edited_csv_is_never_replaced(sweep, file, out):
    with (out / "results.csv").open("a") as csv:
        csv.write("my own total\n")
    before = contents(out)
    with pytest.raises(InputError, match=r"results\.csv was edited.* even overwrite=True"):
        sweep(file, out=out, overwrite=True)
    assert contents(out) == before


@pytest.mark.parametrize("again", [{}, {"overwrite": True}])
def test_the_old_sweep_stays_until_the_new_one_is_whole(sweep, file, out, monkeypatch, again):
    before, outcomes, ran = contents(out), BatchDispatcher.outcomes, []

    def interrupted_once(dispatcher):
        for batch in outcomes(dispatcher):
            ran.extend(run for run, _outcome in batch)
            yield batch
            if len(ran) == 1:
                raise KeyboardInterrupt

    changed = {"out": out, "overrides": {"code.k": 3}}
    expected = sweep(file, overrides=changed["overrides"])
    monkeypatch.setattr(BatchDispatcher, "outcomes", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        sweep(file, **changed, overwrite=True)
    assert contents(out) == before
    assert sweep(file, **changed, **again) == read_sweep(out).table == expected
    assert len(ran) == expected.num_rows  # none ran twice
    assert {path.name for path in out.iterdir()} == before.keys()


def test_a_sweep_that_is_stopped_as_it_moves_up_loses_no_row(sweep, file, out, monkeypatch):
    replace, changed = Path.replace, {"out": out, "overrides": {"code.k": 3}}

    def stop_at_the_table(source, target):
        if target == out / "results.parquet":
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stop_at_the_table)
        with pytest.raises(KeyboardInterrupt):
            sweep(file, **changed, overwrite=True)
    monkeypatch.delattr(BatchDispatcher, "outcomes")  # nothing is left to run
    assert sweep(file, **changed)["code_k"].to_pylist() == [3] * 12 + [None] * 6
    assert read_sweep(out).complete


def test_a_slice_of_64_kib_is_not_taken_for_the_default(sweep, file, out):
    with pytest.raises(InputError, match=r"was auto, and is now 64 KiB.* add overwrite=True"):
        sweep(file, out=out, overrides={"repair.slice": "64 KiB"})


def test_the_folder_of_an_earlier_release_opens_but_is_not_resumed(command, scheduler, tmp_path):
    stored = Path(__file__).parents[2] / "stored/format-1/sweep"
    finished = shutil.copytree(stored, tmp_path / "finished")
    status, printed, _ = command(finished, "--force", "--scheduler", scheduler)
    assert status == 1  # two rows cannot run
    assert "95% confidence" not in printed  # it has one repeat
    folder = shutil.copytree(stored, tmp_path / "unfinished")
    unfinish(folder, 1, 0)
    before = contents(folder)
    status, _, error = command(folder)
    assert (status, read_sweep(folder).table.num_rows) == (2, 1)
    assert "was made by meshmend 0.1.0" in error
    assert "add --force" in error
    assert before.items() <= contents(folder).items()


def test_force_never_discards_a_file_that_the_sweep_reads(sweep, scenario, out):
    before = contents(out)
    with pytest.raises(InputError, match=r"results\.csv is the scenario, or a file that it reads"):
        sweep(scenario({}, data={"file": out / "results.csv"}), out=out, overwrite=True)
    assert contents(out) == before


def test_force_removes_the_old_report_and_figures(sweep, file, out, capsys):
    assert cli(capsys, "report", out, "--figures", "svg")[0] == 0
    assert list(out.glob("figures/*.svg"))
    sweep(file, out=out, overwrite=True)
    assert not (out / "figures").exists()
    assert not (out / "report.html").exists()
