"""Text files as people save them: any common encoding, any line ending."""

import hashlib
import re
from pathlib import Path

from meshmend.emulator.common.units import format_size
from meshmend.errors import InputError

_PACKED = {
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\xfd7zXZ": "is compressed with xz; unpack it first",
    b"BZh91AY": "is compressed with bzip2; unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is an Office document; save it as text or CSV",
}
_CONTROL = re.compile("[\x00-\x08]")


def read_text(path: str | Path, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with LF line ends and no byte-order mark."""
    content = _read_bytes(Path(path), limit)
    for magic, fault in _PACKED.items():
        if content.startswith(magic):
            raise InputError(f"{path} {fault}")
    text = _decode(content)
    if _CONTROL.search(text):
        raise InputError(
            f"{path} is binary, damaged, or UTF-16 without a byte-order mark; save it as UTF-8 text"
        )
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # a pipe states no size
            if len(content) <= limit:
                return content
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({reason}); check its name and rights") from None
    raise InputError(f"{path} is larger than the limit of {format_size(limit)}; use a smaller file")


def _decode(content: bytes) -> str:
    if content.isascii():  # as most files are, and importing bs4 adds 50 ms to a command
        return content.decode()
    from bs4.dammit import UnicodeDammit

    # A byte-order mark comes before these. Latin-1 has the five bytes that Windows-1252 lacks.
    encodings = ["utf-8", "cp1252", "latin-1"]
    return UnicodeDammit(content, user_encodings=encodings).unicode_markup or ""


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
