"""The manual's pages on advice and durability keep up with the product."""

import re
import shutil

import pytest
from msgspec import structs

import meshmend
from meshmend.codes import make_code
from meshmend.emulator.advice import adviser, candidates
from meshmend.emulator.advice.result import Choice, Figure
from meshmend.emulator.durability.result import Cause
from tests.test_docs import ROOT, page, words_in_code_spans


@pytest.mark.parametrize(
    ("part", "kinds"), [(0, (meshmend.Advice, Choice, Figure)), (1, (meshmend.Durability, Cause))]
)
def test_every_field_is_described(part, kinds):
    text = page("docs/advise.md").split("\n## Durability\n")[part]
    fields = {field.name for kind in kinds for field in structs.fields(kind)}
    assert fields - words_in_code_spans(text) == set()


def test_the_menu_is_the_stated_one():
    stated = page("docs/advise.md").replace("| three copies |", "| (3,1) |")
    rows = re.findall(r"^\| `(\w+)`.*\| (\(\d+,\d+\).*) \|$", stated, re.MULTILINE)
    listed = [(family, shape) for family, shapes in rows for shape in shapes.split(", ")]
    codes = [make_code(**table) for table in candidates.MENU]
    assert listed == [(code.family, f"({code.n},{code.k})") for code in codes]


def test_the_ceph_tutorial_ends_with_the_code_and_the_nines_that_it_says(
    command, tmp_path, monkeypatch
):
    # The whole menu takes half a minute. These are the winner, and one that each limit rules out.
    kept = [("replication", 3), ("rs", 6), ("clay", 9)]
    menu = [table for table in candidates.MENU if (table["family"], table.get("n")) in kept]
    monkeypatch.setattr(candidates, "MENU", menu)
    monkeypatch.setattr(adviser, "_MEASURING_WORK", 0)  # the whole menu is past that
    monkeypatch.chdir(tmp_path)
    text = page("docs/tutorial.md")
    shutil.copy(ROOT / "docs" / "osd-tree.txt", tmp_path)
    (tmp_path / "ceph.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    out = command(*re.search(r"meshmend (advise .*--out.*)", text)[1].split())
    (row,) = (line.split()[1:] for line in out.splitlines() if line.startswith("1*"))
    assert row in [line.split()[1:] for line in text.splitlines()]
    said = [line for line in out.splitlines() if " wins: " in line or line.startswith("Place")]
    assert "\n".join(said) in text
