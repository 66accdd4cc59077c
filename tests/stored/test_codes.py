"""Code files and encoded bytes stay as they were stored. These samples are never regenerated."""

import json
from pathlib import Path

import pytest

from meshmend.codes import make_code
from tests.codes.examples import label, repaired

FOLDER = Path(__file__).parent
ENCODED = json.loads((FOLDER / "encoded-1.json").read_text())


@pytest.mark.parametrize("sample", ENCODED["samples"], ids=lambda sample: label(sample["code"]))
def test_encode_writes_the_stored_bytes(sample):
    stored = make_code(**sample["code"]).encode(ENCODED["text"].encode())
    assert " ".join(content.hex() for content in stored) == sample["nodes"]


def test_a_code_file_of_format_2_opens_with_its_ways():
    zigzag = make_code("custom", file=FOLDER / "format-2" / "code.npz")
    assert (zigzag.n, zigzag.k, zigzag.d, zigzag.l, zigzag.M) == (5, 3, 4, 4, 12)
    assert [len(zigzag.repairs(node)) for node in range(5)] == [1, 1, 1, 0, 0]
    assert [len(matrix) for matrix in zigzag.repairs(1)[0].values()] == [2, 2, 2, 2]
    stored = zigzag.encode(b"twelve bytes")
    assert repaired(zigzag, stored, 1, [0, 2, 3, 4]) == b"ve b"
