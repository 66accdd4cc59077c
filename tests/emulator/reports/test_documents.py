"""The pages of advice and of durability."""

import json
import shutil
from pathlib import Path

import pytest

import meshmend
from meshmend.emulator.reports.documents.advice_figure import Point, advice_figure
from meshmend.emulator.reports.writer import write_report
from tests.emulator.reports.reading import cells, on_both_screens, texts, words
from tests.traced_runs import cli

OLD_ADVICE = Path(__file__).parents[2] / "stored" / "advice-1.json"
MIRROR = {
    "topology": {"source": "path:2"},
    "code": {"family": "replication", "n": 2},
    "durability": {"disk_afr": 0.02, "disk_rebuild": "1 day"},
}


def facts(page):
    return dict(zip(texts(page, ".facts dt"), texts(page, ".facts dd"), strict=True))


@pytest.fixture(scope="module")
def mirror(tmp_path_factory):
    path = tmp_path_factory.mktemp("mirror") / "risk.json"
    document = meshmend.durability(MIRROR).to_dict() | {"label": "<i>$x$"}
    path.write_text(json.dumps(document), encoding="utf-16")  # as PowerShell's > saves it
    return write_report(path, ["svg"], overwrite=False)


@on_both_screens
def test_durability_is_told_in_nines_and_as_odds(visit, mirror):
    assert [path.name for path in mirror] == ["risk.html", "risk-causes.svg"]
    page = visit(mirror[0])
    # Either disk fails, and the other within a day: 2 × 0.02 × 0.02 / 365 = 1 / 456,000.
    assert texts(page, "#answer h2") == ["<i>$x$ gives 5.6 nines."]
    assert facts(page)["chance of losing any data in a year"] == "1 in 460,000"
    (disks,) = cells(page, "#failures-and-rebuilds")
    assert list(disks.values()) == ["disk", "2", "0.02", "24 h", "given"]
    assert {"two disks", "100.0%"} <= set(words(mirror[1].read_bytes()))


def numbered(labels):
    return [f"{place}. {label}" for place, label in enumerate(labels, 1)]


@pytest.fixture(scope="module")
def menu(tmp_path_factory):
    scenario = {"topology": {"source": "complete:6"}, "data": {"size": "1 MB", "payload": "none"}}
    advice = meshmend.advise(scenario, min_nines=3)
    (path := tmp_path_factory.mktemp("menu") / "menu.json").write_text(json.dumps(advice.to_dict()))
    return advice, write_report(path, ["svg"], overwrite=False)


@on_both_screens
def test_advice_gives_each_choices_overhead_traffic_and_nines(visit, menu):
    advice, paths = menu
    assert [path.name for path in paths] == ["menu.html", "menu-choices.svg", "menu-causes.svg"]
    page = visit(paths[0])
    rows = cells(page, "#every-choice")
    assert [row["code"] for row in rows] == numbered(x.label for x in advice.ranking)
    assert [row["nines"] for row in rows] == [f"{x.nines // 0.1 / 10:.1f}" for x in advice.ranking]
    # All are neighbours: a copy crosses one link, and RS fetches k nodes.
    shown = {x["code"].split(". ")[1]: (x["overhead"], x["TB moved per TB restored"]) for x in rows}
    assert (shown["replication (3,1)"], shown["rs (6,4)"]) == (("3", "1"), ("1.5", "4"))
    assert facts(page)["moved per TB restored"] == "1 TB"
    drawn = set(words(paths[1].read_bytes()))
    assert {"3 nines asked for", *(row[key] for row in rows for key in ("code", "nines"))} <= drawn


def test_each_choice_stands_at_its_overhead_and_cost_and_those_that_meet_share_a_number():
    points = [
        Point("a", 1.5, 2, 7, "the winner"),
        Point("b", 1.2, 9, 3, "better in some way"),
        Point("c", 1.5, 2.01, 5, "beaten"),
    ]
    plot, ranking = advice_figure(points, "cost", None, narrow=False).axes
    assert [line.get_xydata().tolist() for line in plot.lines] == [
        [[1.5, 2]],
        [[1.2, 9]],
        [[1.5, 2.01]],
    ]
    assert {text.get_text(): text.xy for text in plot.texts} == {"1, 3": (1.5, 2), "2": (1.2, 9)}
    assert [bar.get_width() for bar in ranking.patches] == [7, 3, 5]


def test_advice_of_the_first_release_has_a_page(visit, tmp_path):
    shutil.copy(OLD_ADVICE, path := tmp_path / "advice.json")
    page_path, figure = write_report(path, ["svg"], overwrite=False)
    labels = [choice["label"] for choice in json.loads(path.read_text())["ranking"]]
    page = visit(page_path)
    assert [row["code"] for row in cells(page, "#every-choice")] == numbered(labels)
    assert page.text_content("#answer h2").startswith(f"{labels[0]} wins")
    assert "None" not in page.text_content("main")
    assert set(numbered(labels)) <= set(words(figure.read_bytes()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("", "is not one JSON object"),
        ("warning: x\n{}", "is not one JSON object"),
        ('{"format": 1, "operations": []}', "holds neither advice nor durability"),
        ({"format": 2}, "reads advice format 1, not 2"),
        ({"ranking": []}, "`ranking` is empty"),
        ({"n": "many"}, "at `$.n`"),
        ({"measure": "cost"}, "a choice has no `cost`"),
        ({"menu": True}, "a choice has no `nines`"),
    ],
)
def test_other_files_are_refused(tmp_path, capsys, change, message):
    is_text = isinstance(change, str)
    text = change if is_text else json.dumps(json.loads(OLD_ADVICE.read_text()) | change)
    (path := tmp_path / "a.json").write_text(text)
    status, _out, err = cli(capsys, "report", path)
    assert (status, list(tmp_path.iterdir())) == (2, [path])
    assert str(path) in err
    assert message in err


def test_neither_the_file_nor_a_page_of_the_users_is_replaced(tmp_path, capsys):
    shutil.copy(OLD_ADVICE, tmp_path / "a.json")
    shutil.copy(OLD_ADVICE, tmp_path / "a.html")
    assert "a.html exists" in cli(capsys, "report", tmp_path / "a.json")[2]
    assert cli(capsys, "report", tmp_path / "a.html", "--force")[0] == 0
    assert (tmp_path / "a.html").read_bytes() == OLD_ADVICE.read_bytes()
    assert (tmp_path / "a.html.html").exists()
