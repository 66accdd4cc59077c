"""How large a topology may be. Past these, loading alone would exhaust an ordinary machine."""

import re
from itertools import islice

from meshmend.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_VERTICES = 1_000_000
MAX_LINKS = 2_000_000
MAX_NESTING = 100
MAX_DISKS = 10_000  # in one host
MAX_FIGURE = 1e18  # of a link, in its base unit


def check_size(*, vertices: float = 0, links: float = 0) -> None:
    if vertices > MAX_VERTICES:
        raise InputError(f"more vertices than the limit of {MAX_VERTICES:,}; use a smaller network")
    if links > MAX_LINKS:
        raise InputError(f"more links than the limit of {MAX_LINKS:,}; use a smaller network")


def check_marks(text: str, *, vertex: str | None = None, link: str) -> None:
    """Refuse a huge file before parsing it, by counting the patterns that start its entries."""
    if len(text) > MAX_VERTICES:
        check_size(vertices=_count(vertex, text) if vertex else 0, links=_count(link, text))


def _count(pattern: str, text: str) -> int:
    return sum(1 for _ in islice(re.finditer(pattern, text), MAX_LINKS + 1))


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels; flatten the file")
