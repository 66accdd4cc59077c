"""Files that meshmend writes appear whole or not at all, and replace nothing unasked."""

import errno
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

# What to do about each way in which a write fails. The system names no file in these errors.
_REMEDIES = {
    errno.ENOSPC: "free some space on its disk, or write to another",
    errno.EDQUOT: "free some of your quota, or write to another disk",
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or write to another disk",
    errno.EIO: "check its disk, or write to another",
}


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
