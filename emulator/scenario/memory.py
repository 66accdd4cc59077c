"""How much memory a run may count on."""

import os
import re
from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int | None:
    """The tightest of the limits that this system tells of; None if it tells of none."""
    limits = [_number_in(Path(path), r"^(\d+)") for path in _CGROUP_LIMITS]
    if kibibytes := _number_in(Path("/proc/meminfo"), r"MemAvailable:\s*(\d+)"):
        limits.append(kibibytes * 1024)
    elif hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if address_space := _number_in(Path("/proc/self/limits"), r"Max address space\s+(\d+)"):
        mapped = _number_in(Path("/proc/self/status"), r"VmSize:\s*(\d+)") or 0
        limits.append(address_space - mapped * 1024)
    return min((limit for limit in limits if limit is not None), default=None)


def _number_in(path: Path, pattern: str) -> int | None:
    try:
        match = re.search(pattern, path.read_text())
    except OSError:
        return None
    return int(match[1]) if match else None
