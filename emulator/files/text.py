"""Text files as people save them: any common encoding, any line ending."""

import codecs
import re
from pathlib import Path

from meshmend.emulator.common.units import format_size
from meshmend.errors import InputError

# The UTF-32 little-endian mark begins with the UTF-16 one, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
    if text is None or _CONTROL.search(text):
        raise InputError(f"{path} is binary or damaged, not text; save it as UTF-8 text")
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


def _decode(content: bytes) -> str | None:
    wide = _wide_encoding(content)
    narrow = content.removeprefix(codecs.BOM_UTF8)
    for encoding in [wide] if wide else ["utf-8", "cp1252", "latin-1"]:
        try:
            return narrow.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = content[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
