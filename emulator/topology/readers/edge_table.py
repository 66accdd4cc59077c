"""A link to a row: edge lists, and CSV with or without a header."""

import ast
import re
from itertools import zip_longest
from typing import Any

from meshmend.emulator.topology.headings import end_columns, numbered_end_columns, read_heading
from meshmend.emulator.topology.limits import check_nesting, check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.quantities import EXAMPLE_UNITS, has_unit, is_blank, split_figure
from meshmend.emulator.topology.readers.decimals import plain_numbers
from meshmend.emulator.topology.readers.rows import Row
from meshmend.emulator.topology.settings import TopologySettings
from meshmend.errors import InputError

TITLE_ROWS = 20  # how far down a header is looked for

_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)=(.*)")
_LATENCY_FILE = re.compile("latenc|delay", re.I)


def read_edge_table(
    rows: list[Row], delimiter: str | None, file_name: str, settings: TopologySettings
) -> Listing:
    listing = Listing()
    header, body = _split_header(rows, delimiter, settings.header)
    ends = end_columns(header) or numbered_end_columns(header) or _first_named(header)
    if header and body:
        _check_header(header, ends, body)
        header, body = _with_units_row(header, ends, body)
    if delimiter:
        body = _without_footer(body, ends, listing)
    check_size(links=len(body))
    listing.columns = _headings(header, body)
    if not header:
        _guess_without_header(listing, body, file_name, settings)
    numbers = plain_numbers(
        (cell for row in body for place, cell in enumerate(row.cells) if place not in ends),
        decimal=settings.decimal,
        delimiter=delimiter,
        warnings=listing.warnings,
    )
    ragged = len({len(row.cells) for row in body}) > 1
    for row in body:
        _check_row(row, ends, header, delimiter, ragged)
        attributes = _attributes(row, ends, listing.columns, numbers) if row.cells[2:] else {}
        listing.link(row.cells[ends[0]], row.cells[ends[1]], attributes, row.line)
    listing.declare_ends()
    return listing


def _split_header(
    rows: list[Row], delimiter: str | None, stated: bool | None
) -> tuple[list[str], list[Row]]:
    """The header, if there is one, and the rows under it. Rows above it are titles."""
    for index, row in enumerate(rows[: 0 if stated is False else TITLE_ROWS]):
        if _is_header(row, rows[index + 1 : index + TITLE_ROWS], rows[:index], delimiter):
            return row.cells, [other for other in rows[index + 1 :] if other.cells != row.cells]
    if delimiter:
        first = next((n for n, row in enumerate(rows) if sum(map(bool, row.cells)) > 1), 0)
        rows = rows[first:]
    return (rows[0].cells, rows[1:]) if stated and rows else ([], rows)


def _is_header(row: Row, below: list[Row], above: list[Row], delimiter: str | None) -> bool:
    cells = row.cells
    if any(split_figure(cell) for cell in cells):
        return False
    if delimiter is None and below and len(cells) > max(len(other.cells) for other in below):
        return False  # a sentence
    if ends := end_columns(cells):
        # Vertices can be called "src" and "dst" too; then they are on other rows as well.
        others = [other.cells for other in above + below if other.cells != cells]
        return not any(cells[end] in other[:2] for end in ends for other in others)
    if any(_holds_figures(other.cells) for other in above):
        return False
    if numbered_end_columns(cells) and not _recurs(row, above + below):
        return True
    return any(
        not is_blank(cell) and (read_heading(cell).exact or _is_figure_column(place, below))
        for place, cell in enumerate(cells[2:], 2)
    ) and not _recurs(row, below)


def _holds_figures(cells: list[str]) -> bool:
    return any(map(split_figure, cells[2:]))


def _is_figure_column(place: int, rows: list[Row]) -> bool:
    cells = [row.cells[place] for row in rows if row.cells[place:]]
    return bool(cells) and all(is_blank(cell) or split_figure(cell) for cell in cells)


def _recurs(row: Row, others: list[Row]) -> bool:
    names = set(row.cells[:2])
    return any(names & set(other.cells[:2]) for other in others if other.cells != row.cells)


def _first_named(header: list[str]) -> tuple[int, int]:
    """The first two columns, after the unnamed row numbers that pandas and R write."""
    return (1, 2) if len(header) > 2 and not header[0] else (0, 1)


def _check_header(header: list[str], ends: tuple[int, int], body: list[Row]) -> None:
    for heading in (header[end] for end in ends if header[end:]):
        if read_heading(heading).exact:
            message = f"{excerpt(heading)} is not a column of names"
            raise InputError(f"{message}; head the two columns of names `from` and `to`")
    cells = {cell for row in body[: len(header)] for cell in row.cells if cell}
    if len(body) > 1 and len(cells.intersection(header)) >= max(2, len(header) - 1):
        raise InputError("this looks like a matrix; put its names in the first row and column")


def _with_units_row(
    header: list[str], ends: tuple[int, int], body: list[Row]
) -> tuple[list[str], list[Row]]:
    units = body[0].cells
    names = [cell for place, cell in enumerate(units) if place in ends]
    if not all(map(is_blank, names)) or any(map(split_figure, units)) or units[len(header) :]:
        return header, body
    pairs = zip_longest(header, units, fillvalue="")
    return [name if is_blank(unit) else f"{name} ({unit})" for name, unit in pairs], body[1:]


def _without_footer(body: list[Row], ends: tuple[int, int], listing: Listing) -> list[Row]:
    kept = len(body)
    while kept and _is_footer(body[kept - 1].cells, ends):
        kept -= 1
    if kept < len(body):
        line, cells = body[kept]
        listing.warnings.append(f"skipped the footer from line {line}, {excerpt(cells[0])}")
    return body[:kept]


def _is_footer(cells: list[str], ends: tuple[int, int]) -> bool:
    is_total = cells[0].lower().startswith(("total", "sum", "average"))
    return not any(cells[max(ends) :][:1]) and (is_total or len(cells[0].split()) > 3)


def _headings(header: list[str], body: list[Row]) -> list[str]:
    width = max([len(header), *(len(row.cells) for row in body)])
    headings: dict[str, None] = {}
    for number, cell in enumerate(header + [""] * (width - len(header)), 1):
        heading = " ".join(cell.split())
        headings[heading if heading and heading not in headings else f"column {number}"] = None
    return list(headings)


def _guess_without_header(
    listing: Listing, body: list[Row], file_name: str, settings: TopologySettings
) -> None:
    is_apart = body[2:] and not _holds_figures(body[0].cells) and not _recurs(body[0], body)
    if settings.header is None and is_apart:
        listing.warnings.append(
            f"line {body[0].line} is read as a link; if it names the columns, "
            "set topology.header = true"
        )
    settled = any(getattr(settings, f"{meaning}_column") for meaning in EXAMPLE_UNITS)
    if len(listing.columns) == 3 and _LATENCY_FILE.search(file_name) and not settled:
        listing.columns[2] = "latency"
        listing.warnings.append(
            "column 3 is read as latency, going by the file's name; set topology.latency_column"
            " = 3, or bandwidth_column, length_column or cost_column"
        )


def _check_row(
    row: Row, ends: tuple[int, int], header: list[str], delimiter: str | None, ragged: bool
) -> None:
    line, cells = row
    if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
        raise fault(line, f"{excerpt(' '.join(cells))} is not a link; give it two names")
    if header and len(cells) > len(header) and (ragged or delimiter == ","):
        message = f"{len(cells)} cells stand under {len(header)} headings"
        raise fault(line, f"{message}; quote any name or number that holds the separator")
    if delimiter is None and not header and cells[2:] and not _is_value(cells[2]):
        message = f"{excerpt(cells[2])} follows two names but is not a figure"
        raise fault(line, f"{message}; quote names that hold spaces, and start remarks with #")


def _is_value(cell: str) -> bool:
    return (
        is_blank(cell)
        or bool(re.match(r"[-+.$]*[0-9]|\{|\w+=", cell))
        or has_unit("bandwidth", cell)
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
