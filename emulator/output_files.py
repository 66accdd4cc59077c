"""Files that meshmend writes appear whole or not at all, and replace nothing unasked."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from meshmend.codes.algebra.gf256 import Bytes
from meshmend.emulator.data import Data
from meshmend.errors import InputError

# What to do about each way in which a write fails. The system names no file in these errors.
_REMEDIES = {
    errno.ENOSPC: "free some space on its disk, or write to another",
    errno.EDQUOT: "free some of your quota, or write to another disk",
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or write to another disk",
    errno.EIO: "check its disk, or write to another",
}
_COMPARED_AT_ONCE = 2**20


def explain(error: OSError) -> str:
    """The path, the cause and the remedy."""
    remedy = _REMEDIES.get(error.errno or 0)
    if not (error.filename or remedy):
        return str(error)
    path = error.filename or "standard output"  # `writing` names every other file
    return f"{path}: {error.strerror}; {remedy or 'check the path, its permissions and its disk'}"


@contextmanager
def writing(path: Path, draft: Path | None = None) -> Iterator[None]:
    """Name the path in the error of a write that fails in the block."""
    try:
        yield
    except OSError as error:
        unnamed = error.filename is None and error.errno in _REMEDIES
        if not (unnamed or (draft is not None and error.filename == str(draft))):
            raise
        named = OSError(error.errno, error.strerror, str(path))
        named.args += (named.filename,)  # simpy raises a copy, which it makes from these
        raise named from None


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path's place once the block has ended well."""
    draft = path.with_name(f".{path.name:.100}.{secrets.token_hex(4)}.part")
    with writing(path, draft):
        try:
            with draft.open("xb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def check_output(path: Path, data: Data, *, overwrite: bool) -> None:
    """Refuse a retrieval's output if it cannot be written, or would replace other bytes."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a plain file; name a file to write")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write into {folder}; choose another path")
    if path.exists() and not overwrite and not _holds(path, data):
        raise InputError(
            f"{path} exists and holds other bytes; choose another path, or add --force"
        )


def write_output(path: Path, stripes: Iterable[Bytes], size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as file:
        for message in stripes:
            file.write(message.reshape(-1)[: size - file.tell()].data)


def _holds(path: Path, data: Data) -> bool:
    if path.stat().st_size != data.size:
        return False
    with path.open("rb") as file, data.reading() as read:
        for offset in range(0, data.size, _COMPARED_AT_ONCE):
            expected = np.empty(min(_COMPARED_AT_ONCE, data.size - offset), np.uint8)
            read(offset, expected)
            if file.read(len(expected)) != expected.tobytes():
                return False
    return True
