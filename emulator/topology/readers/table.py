"""Which reading a table has: a matrix, or else a link a row.

A reading gives every row a part: a title, the header, the data or a footer. A row that looks like
the data is never a title or a footer, and those that are skipped are named in a warning.
"""

import re
from string import digits

from meshmend.emulator.topology.attributes.headings import (
    end_columns,
    numbered_end_columns,
    read_heading,
)
from meshmend.emulator.topology.attributes.quantities import is_blank, is_figure
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.edge_table import (
    is_value,
    link_ends,
    read_edge_table,
    why_no_link,
)
from meshmend.emulator.topology.readers.foreign import refuse_foreign_rows
from meshmend.emulator.topology.readers.matrix import is_empty, is_zero, read_matrix
from meshmend.emulator.topology.readers.rows import SPREADSHEET_ERROR, Row, Table
from meshmend.emulator.topology.settings import TopologySettings
from meshmend.errors import InputError

_TITLE_ROWS = 20  # how far down a table may start
_CAPTION = re.compile(r"^[^:]+: |(?<!\S)[0-9]{4}-[0-9]{2}-[0-9]{2}\b")  # `Author: me`, or a date
_FOOTER = re.compile(r"(?:grand )?(?:total|sum|average)s?\b|.*: |(?:\S+ ){3}", re.I)
_FRACTION = re.compile(r"[0-9]+[.,][0-9]+")
_TWO_READINGS = 'this is a matrix or a link a line; set topology.format to "matrix" or "edges"'


def read_table(table: Table, file_name: str, settings: TopologySettings) -> Listing:
    certain = settings.format == "matrix" or settings.matrix is not None
    table, footers = _without_footers(table)
    matrix = None if settings.format == "edges" else _as_matrix(table, certain)
    if certain and not matrix:
        raise InputError("this is not a matrix; name the vertices in its first row and column")
    table = matrix or _as_links(table, footers, settings)
    listing = (read_matrix if matrix else read_edge_table)(table, file_name, settings)
    skipped = table.remarks + footers
    listing.skipped([(line, " ".join(filter(None, cells))) for line, cells in skipped])
    headed = bool(table.header.line)
    listing.applied |= {"decimal", "header"} if settings.header == headed else {"decimal"}
    return listing


def _without_footers(table: Table) -> tuple[Table, list[Row]]:
    rows = list(table.body)
    names = {cell for row in rows[:_TITLE_ROWS] for cell in row.cells[1:]}
    while rows[1:] and not any((last := rows[-1].cells)[1:2]):
        if last[0] in names or not _FOOTER.match(last[0]):
            break
        rows.pop()
    return table._replace(body=rows), table.body[len(rows) :]


def _as_matrix(table: Table, certain: bool) -> Table | None:
    rows = table.body
    for top, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        if matrix := _labelled(rows[top:], certain) or _square(rows[top:], certain):
            return Table(matrix[1:], table.delimiter, table.remarks + rows[:top], matrix[0])
        figures = [is_figure(cell) for cell in cells[2:] or cells[:1] if not is_empty(cell)]
        is_data = (any(figures) and all(figures)) or len(cells) == len(rows[-1].cells) == 2
        if (is_data or end_columns(cells)) and set(cells) != {str(len(rows) - top - 1)}:
            break  # only titles stand above a matrix, or its size
    return None


def _labelled(rows: list[Row], certain: bool) -> list[Row] | None:
    """The rows, if they start with the names that stand above the columns."""
    (line, header), *body = rows
    width = max((len(row.cells) for row in body), default=0)
    if len(body) == len(header) < width and body[0].cells[0] == header[0]:
        header = ["", *header]  # no corner cell
    corner, names = header[0], {name.casefold() for name in header[1:]}
    cells = [cell for row in body[:_TITLE_ROWS] for cell in row.cells[1:]]
    if len(names) < 2 or 2 * sum(is_empty(c) or is_figure(c) for c in cells) <= len(cells):
        return None
    counts = header[1:3] in (["0", "1"], ["1", "2"])
    is_diagonal = corner and is_empty(corner) and body[0].cells[1:2] == [corner] and not counts
    if (
        is_figure(corner)
        or any(map(_FRACTION.fullmatch, names))
        or (is_diagonal and _is_square(rows))
    ):
        return None  # a row of figures
    starts = {row.cells[0].casefold() for row in body}
    if len(starts & names) < max(2, len(body) / 2, len(names) / 2):
        if not certain or width != len(header) or _is_square(body):
            return None
    elif not certain and width == 3 and all(map(is_figure, names)):
        is_name = re.fullmatch(r"\w[\w.-]*", corner) and not read_heading(corner).meaning
        if is_name and not _has_no_diagonal(body, 1):
            raise fault(line, _TWO_READINGS)  # as in `hub 1 2`, `1 2 5`, `2 3 4`
    return [Row(line, header), *body]


def _square(rows: list[Row], certain: bool) -> list[Row] | None:
    """A square of figures, alone or under a row of names, with a name put before each row."""
    (line, names), *body = rows
    if _is_square(rows, any_diagonal=certain) and (certain or body[1:] or not _may_be_links(rows)):
        line, names, body = 0, list(map(str, range(len(rows)))), rows
    elif len(names) != len(body) or not all(names) or not _is_square(body):
        return None
    elif read_heading(" ".join(names)).exact:
        return None  # a title, such as `Latency in ms`
    elif not certain and any(name.isdigit() for name in names):
        if not names[2:] or not (names[3:] or _is_mirrored(body)):
            return None
    elif not certain and (end_columns(names) or any(read_heading(n).exact for n in names)):
        return None
    elif not certain and _may_be_links(body):
        raise fault(line, _TWO_READINGS)
    named = (Row(row.line, [name, *row.cells]) for name, row in zip(names, body, strict=True))
    return [Row(line, ["", *names]), *named]


def _has_no_diagonal(rows: list[Row], shift: int = 0) -> bool:
    diagonal = (cell for n, row in enumerate(rows, shift) for cell in row.cells[n : n + 1])
    return all(is_zero(cell) or is_empty(cell) for cell in diagonal)


def _is_square(rows: list[Row], *, any_diagonal: bool = False) -> bool:
    size = len(rows)  # the last row may lack its empty last cell
    if size < 2 or any(len(row.cells) != size for row in rows[:-1]) or rows[-1].cells[size:]:
        return False
    if not all(is_empty(cell) or is_figure(cell) for cell in rows[0].cells + rows[1].cells):
        return False
    return len(rows[-1].cells) >= max(2, size - 1) and (any_diagonal or _has_no_diagonal(rows))


def _may_be_links(square: list[Row]) -> bool:
    """Whether it also lists links among the vertices 0, 1, 2 and so on, as `0 1`, `2 0` does."""
    ends = {cell for row in square for cell in row.cells[:2]}
    return not _is_mirrored(square) and ends == set(map(str, range(len(ends))))


def _is_mirrored(square: list[Row]) -> bool:
    return [row.cells[0] for row in square] == square[0].cells


def _as_links(table: Table, footers: list[Row], settings: TopologySettings) -> Table:
    rows, spaced = table.body, table.delimiter is None
    stated = table.is_settled or None if settings.header is None else settings.header
    places = range(min(len(rows), _TITLE_ROWS))
    top = next((n for n in places if stated is not False and _is_header(rows, n, spaced)), None)
    headed = bool(rows and (stated or top is not None))
    if top is None:
        top = next((n for n in places if _is_link(rows[n].cells, (0, 1), spaced and not stated)), 0)
    header = rows[top] if headed else Row(0, [])
    body = [row for row in rows[top:] if row.cells != header.cells]
    ends, remarks = link_ends(header.cells), rows[:top]
    names = {cell for row in body for end in ends for cell in row.cells[end : end + 1]}
    if spaced and not headed and not all(name.isdigit() for name in names):
        remarks, body = [], rows  # among words, a title cannot be told from a faulty link
    if not end_columns(header.cells) and settings.format not in ("edges", "csv"):
        refuse_foreign_rows(body, ends, words_are_faults=spaced and not headed)
    for line, cells in remarks + footers:
        if _looks_like_links(cells, body, ends, names):
            message = f"{excerpt(' '.join(cells))} looks like a link but is none of the table's"
            raise fault(line, f"{message}; correct it, or start it with # if it is a remark")
    remarks += [row for row in rows[top + 1 :] if row.cells == header.cells]
    return Table(body, table.delimiter, table.remarks + remarks, header, stated is not None)


def _is_header(rows: list[Row], place: int, spaced: bool) -> bool:
    cells, below = rows[place].cells, rows[place + 1 : place + _TITLE_ROWS]
    if len(cells) < 2 or any(map(is_figure, cells)) or any(map(is_value, cells[2:])):
        return False
    if spaced and below and len(cells) > max(len(row.cells) for row in below):
        return False  # a sentence
    ends, above = link_ends(cells), [row.cells for row in rows[:place]]
    named, numbered = end_columns(cells), numbered_end_columns(cells)
    labels = any(_heads_figures(cell, n, below) for n, cell in enumerate(cells[2:], 2))
    is_first = not any(_is_link(other, ends, spaced) for other in above)
    if not (named or numbered or labels or is_first):
        return False
    names = {cell for _, other in rows if other != cells for cell in other[: max(ends) + 1]}
    recurs = any(cells[end] in names for end in ends)  # a vertex can be called "src" too
    if named or recurs or any(end_columns(row.cells) for row in below[:3]):
        return bool(named) and (labels or not recurs)
    stem = cells[ends[0]][:-1]
    if labels or (
        numbered and below and all(stem not in (n[:-1], n.rstrip(digits)) for n in names)
    ):
        return not any(other[2:] and all(map(is_figure, other[2:])) for other in above)
    if not is_first or _CAPTION.search(" ".join(cells)):
        return False
    if not below:  # all that is left of a matrix, or one link
        return len(cells) > 3 or (len(cells) == 3 and bool(re.search(r"^$|[/(]", cells[0])))
    return all(name.isdigit() for row in rows[place + 1 :] for name in row.cells[:2])


def _is_link(cells: list[str], ends: tuple[int, int], spaced: bool) -> bool:
    return not why_no_link(cells, ends, spaced) and not _CAPTION.search(" ".join(cells[:2]))


def _heads_figures(heading: str, place: int, rows: list[Row]) -> bool:
    cells = [cell for row in rows for cell in row.cells[place : place + 1] if not is_blank(cell)]
    is_column = bool(cells) and all(map(is_figure, cells))
    return not is_blank(heading) and (is_column or read_heading(heading).exact)


def _looks_like_links(
    cells: list[str], body: list[Row], ends: tuple[int, int], names: set[str]
) -> bool:
    """Whether it starts with a vertex or a number, or has words and figures where links have."""
    words = re.split(r"[\s,;|]+", cells[0]) if len(cells) == 1 else cells[min(ends) :]
    if not names.isdisjoint(words[:1] + [word for word in words[1:2] if not word.isdigit()]):
        return True
    if not _is_link(cells, ends, False):
        return all(is_figure(cell) or SPREADSHEET_ERROR.match(cell) for cell in cells if cell)
    shape = list(map(is_figure, cells))
    return any(list(map(is_figure, row.cells)) == shape for row in body[:_TITLE_ROWS])
