"""A table with a row and a column for each vertex; the cell is the link from row to column."""

from collections.abc import Iterable
from typing import NamedTuple

from meshmend.emulator.topology.headings import end_columns, read_heading
from meshmend.emulator.topology.limits import check_size
from meshmend.emulator.topology.listing import Listing, counted, excerpt, fault
from meshmend.emulator.topology.quantities import EXAMPLE_UNITS, has_unit, is_blank, split_figure
from meshmend.emulator.topology.readers.decimals import plain_numbers
from meshmend.emulator.topology.readers.edge_table import TITLE_ROWS
from meshmend.emulator.topology.readers.rows import Row
from meshmend.emulator.topology.settings import TopologySettings

_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "avg", "mean")
_NO_LINK = ("inf", "infinity", "∞", "x")


class Matrix(NamedTuple):
    titles: list[str]
    header: Row  # the corner, then the names
    body: list[Row]  # a name, then the figures


def find_matrix(rows: list[Row], *, certain: bool) -> Matrix | None:
    """The matrix that the rows hold. Unless `certain`, its shape must rule out a link a row."""
    for index, (line, cells) in enumerate(rows[:TITLE_ROWS]):
        if end_columns(cells) and not certain:
            return None
        if len(cells) < 2:
            continue
        titles = [cell for row in rows[:index] for cell in row.cells]
        body = rows[index + 1 :]
        if _is_square(rows[index:], certain):
            cells, body = [str(number) for number in range(len(cells))], rows[index:]
        if (
            all(cells)
            and len(cells) == len(body)
            and _is_square(body, certain or not split_figure(cells[0]))
        ):
            body = [
                Row(row.line, [name, *row.cells]) for name, row in zip(cells, body, strict=True)
            ]
        if body and body[0].cells[0] == cells[0] and len(body) == len(cells):
            cells = ["", *cells]  # no corner cell
        if _fits(cells, body, certain):
            return Matrix(titles, Row(line, cells), body)
        if any(map(split_figure, cells[2:])):
            break  # only titles stand above a matrix
    return None


def _is_empty(cell: str) -> bool:
    return is_blank(cell) or cell.lower() in _NO_LINK


def _is_zero(cell: str) -> bool:
    return cell.startswith("0") and not cell.strip("0.,")


def _is_square(rows: list[Row], certain: bool) -> bool:
    """Whether these are n rows of n figures, with no names and with zeros on the diagonal."""
    size = len(rows)
    if size < 2 or any(len(row.cells) != size for row in rows):
        return False
    if not all(_is_empty(cell) or split_figure(cell) for cell in rows[0].cells + rows[1].cells):
        return False
    zero_diagonal = all(_is_zero(row.cells[index]) for index, row in enumerate(rows))
    mirrored = all(row.cells[0] == rows[0].cells[index] for index, row in enumerate(rows))
    return zero_diagonal and (certain or size > 3 or (size == 3 and mirrored))


def _fits(header: list[str], body: list[Row], certain: bool) -> bool:
    corner, names = header[0], {name.casefold() for name in header[1:]}
    if len(names) < 2 or len(body) > 2 * len(names) + 2:
        return False
    cells = [cell for row in body[:TITLE_ROWS] for cell in row.cells[1:]]
    if 2 * sum(bool(_is_empty(cell) or split_figure(cell)) for cell in cells) <= len(cells):
        return False
    starts = {row.cells[0].casefold() for row in body}
    if len(starts & names) >= max(2, len(body) / 2, len(names) / 2):
        return certain or not split_figure(corner)
    return certain and max(len(row.cells) for row in body) == len(header)


def read_matrix(
    matrix: Matrix, delimiter: str | None, file_name: str, settings: TopologySettings
) -> Listing:
    listing = Listing()
    check_size(links=sum(len(row.cells) - 2 for row in matrix.body))
    _check_names(matrix)
    matrix = _tidied(matrix, listing.warnings)
    names = matrix.header.cells[1:]
    cells = [
        (row, name, cell)
        for row in matrix.body
        for name, cell in zip(names, row.cells[1:], strict=False)
        if name != row.cells[0] and not _is_empty(cell)
    ]
    values = {cell for _, _, cell in cells}
    numbers = plain_numbers(
        values, decimal=settings.decimal, delimiter=delimiter, warnings=listing.warnings
    )
    heading = _heading(matrix, values, file_name, settings, listing.warnings)
    listing.columns = [heading] if heading else []
    for row, name, cell in cells:
        if heading == "cost" or not _is_zero(cell):
            figures = {heading: numbers.get(cell, cell)} if heading else {}
            listing.link(row.cells[0], name, figures, row.line)
    if heading and (zeros := len(cells) - len(listing.links)):
        listing.warnings.append(f"read {counted(zeros, 'zero')} off the diagonal as no link")
    listing.vertices = {name: {} for name in names + [row.cells[0] for row in matrix.body]}
    _report_strays(matrix, listing.warnings)
    return listing


def _check_names(matrix: Matrix) -> None:
    line, (_, *names) = matrix.header
    for axis in ([(line, name) for name in names], [(n, cells[0]) for n, cells in matrix.body]):
        seen = set()
        for number, name in axis:
            if not name or name in seen:
                lack = f"{excerpt(name)} is repeated" if name else "a name is missing"
                raise fault(number, f"{lack}; give each row and each column its own name")
            seen.add(name)
    for row in matrix.body:
        if (width := len(row.cells) - 1) > len(names):
            message = f"{excerpt(row.cells[0])} has {width} figures for {len(names)} columns"
            raise fault(row.line, f"{message}; correct the row, or remove it")


def _tidied(matrix: Matrix, warnings: list[str]) -> Matrix:
    """Without totals and remarks, and with the columns spelled as the rows are."""
    line, (corner, *names) = matrix.header
    starts = {row.cells[0] for row in matrix.body}
    spelling = {start.casefold(): start for start in sorted(starts - set(names))}
    names = [name if name in starts else spelling.get(name.casefold(), name) for name in names]
    shared = starts.intersection(names)

    def is_vertex(name: str, cells: Iterable[str]) -> bool:
        return name.lower() not in _SUMMARIES and (name in shared or any(map(split_figure, cells)))

    body = [row for row in matrix.body if is_vertex(row.cells[0], row.cells[1:])]
    places = [
        place
        for place, name in enumerate(names, 1)
        if is_vertex(name, (row.cells[place] for row in body if place < len(row.cells)))
    ]
    kept = [names[place - 1] for place in places]
    if skipped := starts.union(names) - {*kept, *(row.cells[0] for row in body)}:
        shown = ", ".join(map(excerpt, sorted(skipped)[:8]))
        warnings.append(f"skipped the matrix's rows and columns of totals or remarks: {shown}")
    body = [Row(n, [cells[p] for p in (0, *places) if p < len(cells)]) for n, cells in body]
    return Matrix(matrix.titles, Row(line, [corner, *kept]), body)


def _report_strays(matrix: Matrix, warnings: list[str]) -> None:
    if strays := {row.cells[0] for row in matrix.body} ^ set(matrix.header.cells[1:]):
        shown = ", ".join(map(excerpt, sorted(strays)[:8]))
        warnings.append(f"some vertices have a row or a column, but not both: {shown}")


def _heading(
    matrix: Matrix, values: set[str], file_name: str, settings: TopologySettings, notes: list[str]
) -> str | None:
    """A column heading that says what the cells are; None if they only mark links."""
    corner = matrix.header.cells[0]
    clues = [corner, *matrix.titles, file_name.rpartition(".")[0]]
    meaning = settings.matrix
    if meaning is None and read_heading(corner).exact:
        meaning = read_heading(corner).meaning
    if meaning is None:
        meaning = next((m for m in EXAMPLE_UNITS if any(has_unit(m, v) for v in values)), None)
    if meaning is None:
        guesses = (read_heading(clue).meaning for clue in clues)
        meaning = next(filter(None, guesses), "adjacency" if values <= {"0", "1"} else "latency")
        notes.append(f"the matrix is read as {meaning}; set topology.matrix to say what it holds")
    if meaning == "adjacency":
        return None
    said = [read_heading(clue, meaning) for clue in clues if read_heading(clue).meaning == meaning]
    unit = next((f" ({clue.unit})" for clue in said if clue.unit), "")
    trip = next((clue.round_trip for clue in said if clue.round_trip is not None), None)
    return {True: "round-trip ", False: "one-way ", None: ""}[trip] + meaning + unit
