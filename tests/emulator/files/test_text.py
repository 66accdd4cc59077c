import gzip
import sys

import pytest

from meshmend.emulator.files.text import read_text
from meshmend.errors import InputError

TEXT = "Zürich Genève\nprice 5 €\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "file").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "file", limit=1000) == TEXT


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (bytes(range(256)), "binary"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
        (TEXT.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        ("a b".encode("utf-16-be"), "UTF-16 without a byte-order mark"),
        (gzip.compress(b"a b", mtime=0), "unpack it"),
        (b"PK\x03\x04sheet", "save the sheet as CSV"),
        (b"a" * 1001, "larger than the limit"),
    ],
)
def test_what_is_not_usable_text_is_refused_by_name(tmp_path, content, words):
    (tmp_path / "odd").write_bytes(content)
    with pytest.raises(InputError, match=f"odd .*{words}"):
        read_text(tmp_path / "odd", limit=1000)


@pytest.mark.parametrize(
    ("name", "words"),
    [("absent", "does not exist"), ("", "is a folder"), ("a\0b", "cannot be read")],
)
def test_a_path_that_is_no_file_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / name, limit=1000)


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be"])
def test_a_mark_may_be_big_endian(tmp_path, encoding):
    (tmp_path / "file").write_bytes(f"\ufeff{TEXT}".encode(encoding))
    assert read_text(tmp_path / "file", limit=1000) == TEXT


def test_an_ascii_file_is_read_without_importing_bs4(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bs4.dammit", None)
    (tmp_path / "file").write_bytes(b"a b\r\n")
    assert read_text(tmp_path / "file", limit=1000) == "a b\n"
