"""A link to a row: edge lists, and CSV with or without a header."""

import ast
import re
from itertools import zip_longest
from typing import Any

from meshmend.emulator.topology.attributes.headings import (
    end_columns,
    numbered_end_columns,
    read_heading,
)
from meshmend.emulator.topology.attributes.quantities import (
    EXAMPLE_UNITS,
    has_unit,
    is_blank,
    is_figure,
)
from meshmend.emulator.topology.limits import check_nesting, check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.decimals import plain_numbers
from meshmend.emulator.topology.readers.rows import SPREADSHEET_ERROR, Row, Table
from meshmend.emulator.topology.settings import TopologySettings
from meshmend.errors import InputError

_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)=(.*)")
_LATENCY_FILE = re.compile("latenc|delay", re.I)
_VALUE = re.compile(r"\{|\w+=|nan$", re.I)


def link_ends(header: list[str]) -> tuple[int, int]:
    """The columns of names: as headed, else the first two after the row numbers of pandas or R."""
    first = (1, 2) if len(header) > 2 and not header[0] else (0, 1)
    return end_columns(header) or numbered_end_columns(header) or first


def is_value(cell: str) -> bool:
    """Whether this is a link's figure that is no plain number: `OC-48`, `delay=2ms` or `{}`."""
    return bool(_VALUE.match(cell)) or has_unit("bandwidth", cell)


def why_no_link(cells: list[str], ends: tuple[int, int], words_are_faults: bool) -> str | None:
    """With only blanks between cells and no header, a third word may be part of a name."""
    if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
        return f"{excerpt(' '.join(cells))} is not a link; give it two names"
    if error := SPREADSHEET_ERROR.match(cells[ends[0]]) or SPREADSHEET_ERROR.match(cells[ends[1]]):
        return f"{error[0]} is a spreadsheet's error; put the vertex's name in its place"
    for cell in cells[2:3] if words_are_faults else ():
        if not (re.match(r"[-+.$]*[0-9]", cell) or is_blank(cell) or is_value(cell)):
            message = f"{excerpt(cell)} follows two names but is not a figure"
            return f"{message}; quote names that hold spaces, and start remarks with #"
    return None


def read_edge_table(table: Table, file_name: str, settings: TopologySettings) -> Listing:
    listing = Listing()
    header, body, delimiter = table.header.cells, table.body, table.delimiter
    ends = link_ends(header)
    if header and not body:
        advice = "list links under it, or set topology.header = false if it is one"
        raise fault(table.header.line, f"the table is empty but for this header; {advice}")
    if body and not table.is_settled:
        _report_first_row(table, listing.warnings)
    if header:
        _check_header(header, ends, body)
        header, body = _with_units_row(header, ends, body)
    check_size(links=len(body))
    listing.columns = _headings(header, body)
    if not header:
        _guess_latency(listing, file_name, settings)
    numbers = plain_numbers(
        (cell for row in body for place, cell in enumerate(row.cells) if place not in ends),
        decimal=settings.decimal,
        delimiter=delimiter,
        warnings=listing.warnings,
    )
    ragged = len({len(row.cells) for row in body}) > 1
    for row in body:
        if reason := why_no_link(row.cells, ends, delimiter is None and not header):
            raise fault(row.line, reason)
        if header and row.cells[len(header) :] and (ragged or delimiter == ","):
            message = f"{len(row.cells)} cells stand under {len(header)} headings"
            raise fault(row.line, f"{message}; quote any name or number that holds the separator")
        attributes = _attributes(row, ends, listing.columns, numbers) if row.cells[2:] else {}
        listing.link(row.cells[ends[0]], row.cells[ends[1]], attributes, row.line)
    listing.declare_ends()
    return listing


def _report_first_row(table: Table, warnings: list[str]) -> None:
    """Say so where it might have been taken the other way."""
    (line, cells), *rest = [table.header] if table.header.cells else table.body
    names = {cell for row in rest for cell in row.cells[:2]}
    is_apart = len(rest) > 1 and names.isdisjoint(cells[:2])
    if any(map(is_figure, cells)):  # then only a row of its own kind stands out
        shape = list(map(is_figure, cells))
        is_apart = is_apart and all(list(map(is_figure, row.cells)) != shape for row in rest)
    if table.header.cells:
        if not end_columns(cells) and not any(read_heading(cell).exact for cell in cells):
            advice = "if it is a link, set topology.header = false"
            warnings.append(f"line {line} is read as the names of the columns; {advice}")
    elif cells[2:] and [row.cells[0] for row in table.body] == cells:
        advice = 'if it is a matrix, set topology.format = "matrix"'
        warnings.append(f"the diagonal is not zero, so each line is read as a link; {advice}")
    elif is_apart or end_columns(cells) or cells == [str(len(names)), str(len(rest))]:
        advice = "if it names or counts what follows, set topology.header = true"
        warnings.append(f"line {line} is read as a link; {advice}")


def _check_header(header: list[str], ends: tuple[int, int], body: list[Row]) -> None:
    for heading in (header[end] for end in ends if header[end:]):
        if read_heading(heading).exact:
            message = f"{excerpt(heading)} is not a column of names"
            raise InputError(f"{message}; head the two columns of names `from` and `to`")
    cells = {cell for row in body[: len(header)] for cell in row.cells if cell}
    shared = cells.intersection(header)
    if body[1:] and header[2:] and len(shared) >= len(header) - 1 and not end_columns(header):
        raise InputError("this looks like a matrix; put its names in the first row and column")


def _with_units_row(
    header: list[str], ends: tuple[int, int], body: list[Row]
) -> tuple[list[str], list[Row]]:
    units = body[0].cells
    names = [cell for place, cell in enumerate(units) if place in ends]
    if not all(map(is_blank, names)) or any(map(is_figure, units)) or units[len(header) :]:
        return header, body
    if len(units) <= max(ends) + 1 and all(names):
        return header, body  # a link from "NA" to "None"
    pairs = zip_longest(header, units, fillvalue="")
    return [name if is_blank(unit) else f"{name} ({unit})" for name, unit in pairs], body[1:]


def _headings(header: list[str], body: list[Row]) -> list[str]:
    width = max([len(header), *(len(row.cells) for row in body)])
    headings: dict[str, None] = {}
    for number, cell in enumerate(header + [""] * (width - len(header)), 1):
        heading = " ".join(cell.split())
        headings[heading if heading and heading not in headings else f"column {number}"] = None
    return list(headings)


def _guess_latency(listing: Listing, file_name: str, settings: TopologySettings) -> None:
    settled = any(getattr(settings, f"{meaning}_column") for meaning in EXAMPLE_UNITS)
    if len(listing.columns) == 3 and _LATENCY_FILE.search(file_name) and not settled:
        listing.columns[2] = "latency"
        listing.warnings.append(
            "column 3 is read as latency, going by the file's name; set topology.latency_column"
            " = 3, or bandwidth_column, length_column or cost_column"
        )


def _attributes(
    row: Row, ends: tuple[int, int], headings: list[str], numbers: dict[str, str]
) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    for place, cell in enumerate(row.cells):
        if place in ends:
            continue
        if cell.startswith("{") and headings[place].startswith("column "):
            attributes |= _dictionary(cell, row.line)
        elif assignment := _ASSIGNMENT.fullmatch(cell):
            attributes[assignment[1]] = assignment[2].strip("\"'")
        else:
            attributes[headings[place]] = numbers.get(cell, cell)
    return attributes


def _dictionary(cell: str, line: int) -> dict[str, Any]:
    """The `{'weight': 3}` that networkx's write_edgelist adds."""
    check_nesting(sum(map(cell.count, "{[(")))
    try:
        return {str(key): value for key, value in ast.literal_eval(cell).items()}
    except (AttributeError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        message = f"{excerpt(cell)} is not a plain dictionary; write it like {{'cost': 3}}"
        raise fault(line, message) from None
