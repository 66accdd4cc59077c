"""What the data of a page and its figures tell, where a reader could be misled."""

import math
from itertools import combinations, product

import pytest
from matplotlib.colors import to_rgb

import meshmend
from meshmend.emulator.reports import charts
from meshmend.emulator.reports.palette import CAUSE_COLOURS, STRATEGY_COLOURS
from meshmend.emulator.reports.run.contents import read_run
from meshmend.emulator.reports.run.figures import run_figures
from meshmend.emulator.reports.run.remarks import equal_curves, noise_in
from meshmend.emulator.reports.sweep.contents import report_sweep
from meshmend.emulator.reports.wording import spell_number
from meshmend.emulator.sweeps.folder.reading import read_sweep
from meshmend.emulator.traces.reader import open_trace
from tests.emulator.reports.reading import LIAR, LOST_HOST
from tests.traced_runs import FAIL, SCENARIOS, cli, lines_of, ring, traced, write_lines


def read(folder):
    with open_trace(folder) as trace:
        return read_run(trace, (folder / "scenario.toml").read_text())


def report_of(scenario, folder, **overrides):
    traced(scenario, folder, **overrides)
    return read(folder)


def story(report, operation=0):
    return [text for _time_ns, text in report.operations[operation].strategies[-1].story]


def legend_of(report, name):
    return [text.get_text() for text in run_figures(report)[name]().legends[0].texts]


@pytest.fixture(scope="module")
def liar(reported):
    return read(reported("relaying-liar", LIAR))


def test_each_check_is_told_once_and_with_its_outcome(liar):
    checks = [text.partition(" against")[0] for text in story(liar) if "check" in text]
    asked, fails = "The root checks what it has", "The root finds that the check fails"
    assert [text.partition(":")[0] for text in checks] == [
        *(asked, fails) * 2,
        *(asked, "The root finds that the check passes"),
    ]
    # The first audit goes by the first plan, but the plan before and after it are the same.
    assert "one slice again from helpers 1, 4, 2 and 5" in " ".join(story(liar))
    assert "The root plans again, having discarded all that it had" in story(liar)


def test_a_check_of_a_single_slice_has_its_outcome_too(tmp_path):
    told = story(report_of(SCENARIOS["liar"], tmp_path, data__size=600, repair__strategy="af"))
    assert [text.split()[6] for text in told if "the check" in text] == ["fails:", "passes"]


def test_a_joint_repair_that_is_split_up_is_not_taken_for_a_failed_check(tmp_path):
    """Too few nodes are left to answer, so no check comes to an end."""
    lost = {"kind": "fail", "node": ["0", "1"]}
    scenario = {
        "topology": {"source": "complete:4"},
        "code": {"family": "rs", "n": 4, "k": 2},
        "data": {"size": 200},
        "repair": {"strategy": "ip"},
        "integrity": {"fingerprints": True},
        "event": [lost],
    }
    told = " ".join(story(report_of(scenario, tmp_path)))
    assert told.index("checks what") < told.index("plans again") < told.index("too few honest")
    assert "check fails" not in told
    assert "discarded" not in told


def test_the_tree_rings_the_accused_and_no_label_of_the_timeline_covers_another(liar):
    assert {"crashed or cut", "found lying"} <= set(legend_of(liar, "tree"))
    figure = run_figures(liar)["timeline"]()
    figure.draw_without_rendering()
    labels = figure.axes[0].texts
    assert "restart, crash" in " ".join(text.get_text() for text in labels)
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(labels, 2)
    )


def test_a_corrupt_run_is_announced_with_its_liar(tmp_path, liar):
    report = report_of(LIAR, tmp_path, integrity__fingerprints=False)
    (alert,) = report.alerts
    assert alert.startswith("Repair of 0 under ip is corrupt: ")
    assert alert.endswith("did not find out that vertex 4 lied.")
    assert story(report)[0] == "From before the start, vertex 4 is lying"
    assert liar.alerts == []


def test_reads_tell_of_the_loss_that_degrades_them(reported):
    report = read(reported("lost-host", LOST_HOST))
    assert story(report, 1)[0] == "Vertex 0 fails, and is not replaced (operation 0)"
    assert "Vertex 0 has its lost data rebuilt (operation 0)" in story(report, 1)
    assert "lost data in another operation" in legend_of(report, "tree-1")
    assert not any("operation 0" in text for text in story(report, 0))
    assert report.operations[0].equal_recoveries == "The curves of af and ip are the same."
    (axes,) = run_figures(report)["reads-1"]().axes
    low, high = axes.get_xlim()
    assert sum(low <= tick <= high for tick in axes.get_xticks()) >= 3
    assert "logarithmic" in axes.get_xlabel()


def test_what_is_over_before_an_operation_starts_is_not_shown(tmp_path):
    events = [{"kind": kind, "node": "3"} for kind in ("crash", "restart")]
    later = {"kind": "fail", "node": "1", "at": "10 s"}
    report = report_of(ring(*events, later), tmp_path, data__size=600, repair__strategy="af")
    assert report.operations[1].strategies[0].faults == []


@pytest.mark.parametrize(("loss", "alive"), [({}, 4), ({"disk": 1}, 5)])
def test_dead_disks_count_in_no_mean(tmp_path, loss, alive):
    scenario = LOST_HOST | {"event": [FAIL | loss]}
    (result,) = traced(scenario, tmp_path, repair__strategy="af").operations
    sizes = result.disk_read_bytes, result.disk_write_bytes
    seconds = sum(each.get(host, 0) for each in sizes for host in "012") / 1e6
    recovery = read(tmp_path).operations[0].strategies[0].recovery
    mean = recovery.racks[0].usage[recovery.kinds.index("Disks")].mean
    assert 0 < mean == pytest.approx(seconds / alive / result.seconds)


def test_noise_and_repeats_are_told_and_so_are_unequal_slices(tmp_path):
    report = report_of(SCENARIOS["noise"], tmp_path, data__size="24 KB", noise__fec=10)
    lines = lines_of(tmp_path)
    repeats = [x for x in lines if x.get("repeat") and x["strategy"] == "ip"]
    assert "random noise changes 1% of the bytes" in report.noise
    assert noise_in("") == noise_in("not TOML") == ""
    ((time_ns, text),) = [x for x in report.operations[0].strategies[1].story if "noise" in x[1]]
    assert time_ns == min(line["start_ns"] for line in repeats)
    assert f"causes {len(repeats)} message" in text
    assert report.operations[0].caveats == []
    next(line for line in lines if line["event"] == "start")["slice_bytes"] = 2**20
    write_lines(tmp_path, lines)
    (caveat,) = read(tmp_path).operations[0].caveats
    assert "1 MiB under af and 3.906 KiB under ip" in caveat


def test_a_code_that_cannot_run_is_named_everywhere(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(charts, "render", lambda *_: b"")  # the page's pictures are slow to draw
    codes = [{"family": "rs", "n": n, "k": 2} for n in (3, 9)]
    scenario = {"topology": {"source": "ring:4"}, "data": {"size": 20}}
    meshmend.sweep(scenario | {"sweep": {"axes": {"code": codes}}}, out=tmp_path, workers=1)
    report, drawings = report_sweep(read_sweep(tmp_path))
    assert report.warnings[-1].startswith("no row is ok for code rs n=9 k=2: code.n")
    axes = drawings["codes"]().axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == ["rs n=3 k=2", "rs n=9 k=2"]
    headings = [heading for heading, _kind in report.rows.columns]
    at = headings.index("status")
    assert (headings[at + 1], [row[at] for row in report.rows.rows]) == ("error", ["ok", "error"])
    assert f"use: meshmend report {tmp_path}" in cli(capsys, "report", tmp_path / "results.csv")[2]


def test_a_runs_file_points_to_its_folder(reported, capsys):
    folder = reported("relaying-liar", LIAR)
    status, _out, err = cli(capsys, "report", folder / "result.json")
    assert (status, err.split()[-3:]) == (2, ["meshmend", "report", str(folder)])


def test_no_cause_looks_like_a_strategy():
    pairs = product(CAUSE_COLOURS.values(), STRATEGY_COLOURS.values())
    assert min(math.dist(to_rgb(a), to_rgb(b)) for a, b in pairs) > 0.3


def test_ties():
    assert {spell_number(math.nextafter(3.525, way)) for way in (0, 9)} == {"3.52"}
    assert equal_curves({"af": [1], "ip": [2], "rank": [2]}).startswith("The curves of ip and rank")
    assert equal_curves({"af": [1], "ip": [2]}) == ""
