"""How large a topology may be. Past these, loading alone would exhaust an ordinary machine."""

from meshmend.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_VERTICES = 1_000_000
MAX_LINKS = 2_000_000
MAX_NESTING = 100


def check_size(*, vertices: float = 0, links: float = 0) -> None:
    if vertices > MAX_VERTICES:
        raise InputError(f"more vertices than the limit of {MAX_VERTICES:,}; use a smaller network")
    if links > MAX_LINKS:
        raise InputError(f"more links than the limit of {MAX_LINKS:,}; use a smaller network")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels; flatten the file")
