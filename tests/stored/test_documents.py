"""Saved advice and durability open in every later release. These samples are never regenerated."""

import json
from pathlib import Path

import msgspec
import pytest

import meshmend
from tests.stored.test_format_1 import keeps_all_of


@pytest.mark.parametrize(
    ("name", "kind"),
    [("advice-1.json", meshmend.Advice), ("durability-1.json", meshmend.Durability)],
)
def test_a_document_opens_whole(name, kind):
    written = json.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))
    assert keeps_all_of(msgspec.convert(written, kind).to_dict(), written)
