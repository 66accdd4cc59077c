"""A link to a row: edge lists, and CSV with or without a header."""

import ast
import re

from meshmend.emulator.topology.attributes.headings import end_columns, numbered_ends, read_heading
from meshmend.emulator.topology.attributes.quantities import EXAMPLE_UNITS, is_blank
from meshmend.emulator.topology.limits import check_nesting
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.decimals import plain_numbers
from meshmend.emulator.topology.readers.doubts import doubts
from meshmend.emulator.topology.readers.rows import SPREADSHEET_ERROR, Table, shape
from meshmend.emulator.topology.settings import TopologySettings

_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)=(.*)")


def link_ends(header: list[str]) -> tuple[int, int]:
    """The columns of names: as headed, else the first two after the row numbers of pandas or R."""
    first = (1, 2) if len(header) > 2 and not header[0] else (0, 1)
    return end_columns(header) or numbered_ends(header) or first


def why_no_link(cells: list[str], ends: tuple[int, int], bare: bool) -> str | None:
    """A `bare` list has no header and only blanks between cells, so a third word is suspect."""
    for end in ends:
        if end >= len(cells) or not cells[end] or SPREADSHEET_ERROR.match(cells[end]):
            return f"{excerpt(' '.join(cells))} is not a link; give it two names"
    for cell in cells[2:3] if bare else ():
        if not (cell.lstrip("-+.$")[:1].isdigit() or is_blank(cell) or shape([cell]) == "v"):
            message = f"{excerpt(cell)} follows two names but is not a figure"
            return f"{message}; quote names that hold spaces, and start remarks with #"
    return None


def read_edge_table(table: Table, file_name: str, settings: TopologySettings) -> Listing:
    header, body = [" ".join(cell.split()) for cell in table.header.cells], table.body
    listing, ends = Listing(applied={"decimal"}), link_ends(header)
    if header:
        _check_header(table, ends)
    widths = {len(row.cells) for row in body}
    for number, name in enumerate(header + [""] * (max(widths, default=0) - len(header)), 1):
        listing.columns.append(name if name and name not in listing.columns else f"column {number}")
    is_open = not header and not any(getattr(settings, f"{m}_column") for m in EXAMPLE_UNITS)
    if is_open and len(listing.columns) == 3 and re.search("latenc|delay", file_name, re.I):
        listing.columns[2] = "latency"
        advice = "set topology.latency_column = 3, or the same key for another figure"
        listing.warnings.append(f"column 3 is read as latency, going by the file's name; {advice}")
    figures = (cell for _, cells in body for n, cell in enumerate(cells) if n not in ends)
    numbers = plain_numbers(figures, settings.decimal, table.delimiter, listing.warnings)
    for line, cells in body:
        if reason := why_no_link(cells, ends, table.delimiter is None and not header):
            raise fault(line, reason)
        if header and cells[len(header) :] and (len(widths) > 1 or table.delimiter == ","):
            message = f"{len(cells)} cells stand under {len(header)} headings"
            raise fault(line, f"{message}; quote any name or number that holds the separator")
        attributes: dict[str, object] = {}
        for place, cell in enumerate(cells):
            if place not in ends:
                attributes |= _attributes(listing.columns[place], numbers.get(cell, cell), line)
        listing.link(cells[ends[0]], cells[ends[1]], attributes, line)
    listing.declare_ends()
    listing.warnings[:0] = doubts(table, ends, settings)
    return listing


def _check_header(table: Table, ends: tuple[int, int]) -> None:
    (line, header), body = table.header, table.body
    if not body:
        advice = "list links under it, or set topology.header = false if it is one"
        raise fault(line, f"the table is empty but for this header; {advice}")
    if wrong := [cell for n, cell in enumerate(header) if n in ends and read_heading(cell).exact]:
        raise fault(line, f"{excerpt(wrong[0])} is not a column of names; head those `from`, `to`")
    shared = set(header).intersection(c for _, cells in body[: len(header)] for c in cells if c)
    if body[1:2] and len(shared) >= len(header) - 1 > 1 and not end_columns(header):
        raise fault(line, "this looks like a matrix; put its names in the first row and column")


def _attributes(heading: str, cell: str, line: int) -> dict[str, object]:
    """A cell is a figure, a `delay=2ms`, or the `{'weight': 3}` that networkx writes."""
    if not (cell.startswith("{") and heading.startswith("column ")):
        assigned = _ASSIGNMENT.fullmatch(cell)
        return {assigned[1]: assigned[2].strip("\"'")} if assigned else {heading: cell}
    check_nesting(sum(map(cell.count, "{[(")))
    try:
        return {str(key): value for key, value in ast.literal_eval(cell).items()}
    except (AttributeError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        message = f"{excerpt(cell)} is not a plain dictionary; write it like {{'cost': 3}}"
        raise fault(line, message) from None
