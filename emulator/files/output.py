"""Safe writing: a file appears whole or not at all, and a folder has one writer at a time."""

import errno
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from meshmend.emulator.common import terminal
from meshmend.errors import InputError, option

# What to do about each way in which a write fails. The system names no file in these errors.
_REMEDIES = {
    errno.ENOSPC: "free some space on its disk, or write to another",
    errno.EDQUOT: "free some of your quota, or write to another disk",
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or write to another disk",
    errno.EIO: "check its disk, or write to another",
}

LOCK_FILE = ".lock"

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # as on some clusters' file systems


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
def whole_file(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the path's place once the block has ended well.

    It is open to no more people than the file that it replaces, and if `private`, to its owner
    alone.
    """
    mode = 0o600 if private else 0o666
    with suppress(OSError):  # there is nothing to replace, or the write will say what is wrong
        mode &= path.stat().st_mode | 0o600
    draft = path.with_name(f".{path.name:.100}.{secrets.token_hex(4)}.part")
    with writing(path, draft):
        try:
            with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as file:
        file.write(content)


@contextmanager
def locked(folder: Path, check: Callable[[], None]) -> Iterator[None]:
    """Make the folder and hold it, for one run or sweep at a time.

    `check` raises if the folder may not be used. The system frees the lock of a killed holder.
    """
    import locket  # type: ignore[import-untyped]

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give {option('--out')} a folder")
    lock = folder / LOCK_FILE
    if not lock.exists():
        check()  # so that a refused folder gains no lock file
    elif lock.stat().st_size:  # locking would empty it
        raise InputError(f"{lock} is another program's; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(locket.lock_file(lock.resolve(), timeout=0))
        except locket.LockError:
            raise InputError(
                f"another run or sweep is writing to {folder}; wait for it to end"
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            terminal.warn(f"{folder} cannot be locked; start no other run or sweep in it")
        check()
        yield
