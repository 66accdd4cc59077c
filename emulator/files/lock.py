"""One run or sweep at a time in a folder. The system frees the lock when its holder is killed."""

import errno
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from meshmend.emulator.common import terminal
from meshmend.errors import InputError

LOCK_FILE = ".lock"

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # as on some clusters' file systems


@contextmanager
def locked(folder: Path, check: Callable[[], None]) -> Iterator[None]:
    """Make the folder and hold it. `check` raises if the folder may not be used."""
    import locket  # type: ignore[import-untyped]

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder")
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
                f"another run or sweep is writing to {folder}; wait for it, or choose another "
                "folder"
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            terminal.warn(f"{folder} cannot be locked; start no other run or sweep in it")
        check()
        yield
