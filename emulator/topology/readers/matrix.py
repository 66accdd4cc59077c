"""A table with a row and a column for each vertex; the cell is the link from row to column."""

from collections.abc import Iterable

from meshmend.emulator.common.units import counted
from meshmend.emulator.topology.attributes.headings import read_heading
from meshmend.emulator.topology.attributes.quantities import (
    EXAMPLE_UNITS,
    has_unit,
    is_blank,
    is_figure,
    split_figure,
)
from meshmend.emulator.topology.limits import check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.decimals import plain_numbers
from meshmend.emulator.topology.readers.rows import Row, Table
from meshmend.emulator.topology.settings import TopologySettings

_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "avg", "mean")
_NO_LINK = ("inf", "infinity", "∞", "x")


def is_empty(cell: str) -> bool:
    return is_blank(cell) or cell.lower() in _NO_LINK


def is_zero(cell: str) -> bool:
    figure = split_figure(cell.replace(",", "."))
    return figure is not None and figure[0] == 0 and is_figure(cell) and cell.count(".") < 2


def read_matrix(table: Table, file_name: str, settings: TopologySettings) -> Listing:
    """The header is the corner and then the names; a row is a name and then its figures."""
    listing = Listing(applied={"matrix"})
    if not table.header.line and settings.format != "matrix" and settings.matrix is None:
        advice = 'if each line is a link, set topology.format = "edges"'
        listing.warnings.append(f"a square table of numbers is read as a matrix; {advice}")
    check_size(links=sum(len(row.cells) - 2 for row in table.body))
    matrix = _with_units_row(table)
    _check_names(matrix)
    matrix = _tidied(matrix, listing.warnings)
    names = matrix.header.cells[1:]
    cells = [
        (row, name, cell)
        for row in matrix.body
        for name, cell in zip(names, row.cells[1:], strict=False)
        if name != row.cells[0] and not is_empty(cell)
    ]
    values = {cell for _, _, cell in cells}
    numbers = plain_numbers(
        values, decimal=settings.decimal, delimiter=matrix.delimiter, warnings=listing.warnings
    )
    heading = _heading(matrix, values, file_name, settings, listing.warnings)
    listing.columns = [heading] if heading else []
    zeros = set(filter(is_zero, values))
    for row, name, cell in cells:
        if heading == "cost" or cell not in zeros:
            figures = {heading: numbers.get(cell, cell)} if heading else {}
            listing.link(row.cells[0], name, figures, row.line)
    if heading and (absent := len(cells) - len(listing.links)):
        listing.warnings.append(f"read {counted(absent, 'zero')} off the diagonal as no link")
    listing.vertices = {name: {} for name in names + [row.cells[0] for row in matrix.body]}
    if strays := {row.cells[0] for row in matrix.body} ^ set(names):
        shown = ", ".join(map(excerpt, sorted(strays)[:8]))
        listing.warnings.append(f"some vertices have a row or a column, but not both: {shown}")
    return listing


def _with_units_row(matrix: Table) -> Table:
    """With the units that stand under the names moved into the cells of their columns."""
    name, *units = (cell.strip("()[]") for cell in matrix.body[0].cells)
    is_units = all(is_blank(u) or (is_figure(f"1 {u}") and not is_figure(u)) for u in units)
    if not is_units or not (is_blank(name) or name.lower() in ("unit", "units")):
        return matrix
    body = [Row(line, list(cells)) for line, cells in matrix.body[1:]]
    for _, cells in body:
        for place, unit in enumerate(units[: len(cells) - 1], 1):
            if not is_blank(unit) and cells[place][-1:].isdigit():
                cells[place] += f" {unit}"
    return matrix._replace(body=body) if not name or not all(map(is_blank, units)) else matrix


def _check_names(matrix: Table) -> None:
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


def _tidied(matrix: Table, warnings: list[str]) -> Table:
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
    return matrix._replace(header=Row(line, [corner, *kept]), body=body)


def _heading(
    matrix: Table, values: set[str], file_name: str, settings: TopologySettings, notes: list[str]
) -> str | None:
    """A column heading that says what the cells are; None if they only mark links."""
    corner = matrix.header.cells[0]
    titles = [" ".join(row.cells) for row in matrix.remarks]
    clues = [corner, *titles, file_name.rpartition(".")[0]]
    meaning = settings.matrix
    if meaning is None and read_heading(corner).exact:
        meaning = read_heading(corner).meaning
    if meaning is None:
        meaning = next((m for m in EXAMPLE_UNITS if any(has_unit(m, v) for v in values)), None)
    if meaning is None:
        guesses = (read_heading(clue).meaning for clue in clues)
        only_marks = all(is_zero(value) or split_figure(value) == (1, "") for value in values)
        meaning = next(filter(None, guesses), "adjacency" if only_marks else "latency")
        notes.append(f"the matrix is read as {meaning}; set topology.matrix to say what it holds")
    if meaning == "adjacency":
        return None
    said = [read_heading(clue, meaning) for clue in clues if read_heading(clue).meaning == meaning]
    unit = next((f" ({clue.unit})" for clue in said if clue.unit), "")
    trip = next((clue.round_trip for clue in said if clue.round_trip is not None), None)
    return {True: "round-trip ", False: "one-way ", None: ""}[trip] + meaning + unit
