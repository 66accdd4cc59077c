"""A table with a row and a column for each vertex; the cell is the link from row to column."""

from meshmend.emulator.common.units import counted
from meshmend.emulator.topology.attributes.headings import read_heading
from meshmend.emulator.topology.attributes.quantities import EXAMPLE_UNITS, has_unit, split_figure
from meshmend.emulator.topology.limits import check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault, some_of
from meshmend.emulator.topology.readers.decimals import plain_numbers
from meshmend.emulator.topology.readers.rows import Row, Table, column, shape
from meshmend.emulator.topology.settings import TopologySettings

_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "avg", "mean")


def is_zero(cell: str) -> bool:
    figure = split_figure(cell.replace(",", "."))
    return figure is not None and figure[0] == 0 and shape([cell]) == "f" and cell.count(".") < 2


def read_matrix(table: Table, file_name: str, settings: TopologySettings) -> Listing:
    """The header is the corner and then the names; a row is a name and then its figures."""
    listing = Listing(applied={"matrix", "decimal"})
    if not table.header.line and settings.format != "matrix" and settings.matrix is None:
        advice = 'if each line is a link, set topology.format = "edges"'
        listing.warnings.append(f"a square table of numbers is read as a matrix; {advice}")
    check_size(links=sum(len(row.cells) - 2 for row in table.body))
    names, body = _vertices(table.header, table.body, listing.warnings)
    cells = [
        (row, name, row.cells[place])
        for row in body
        for place, name in names.items()
        if name != row.cells[0] and shape(row.cells[place : place + 1]) not in ("", "-")
    ]
    values = {cell for _, _, cell in cells}
    numbers = plain_numbers(values, settings.decimal, table.delimiter, listing.warnings)
    titles = [" ".join(row.cells) for row in table.remarks]
    clues = [table.header.cells[0], *titles, file_name.rpartition(".")[0]]
    heading = _heading(clues, values, settings.matrix, listing.warnings)
    listing.columns = [] if heading == "adjacency" else [heading]
    zeros = set(filter(is_zero, values))
    for row, name, cell in cells:
        if heading.startswith("cost") or cell not in zeros:
            figures = dict.fromkeys(listing.columns, numbers.get(cell, cell))
            listing.link(row.cells[0], name, figures, row.line)
    if listing.columns and (absent := len(cells) - len(listing.links)):
        listing.warnings.append(f"read {counted(absent, 'zero')} off the diagonal as no link")
    listing.vertices = {name: {} for name in [*names.values(), *column(body, 0)]}
    if strays := some_of(set(column(body, 0)) ^ set(names.values())):
        listing.warnings.append(f"some vertices have a row or a column, but not both: {strays}")
    return listing


def _vertices(header: Row, body: list[Row], notes: list[str]) -> tuple[dict[int, str], list[Row]]:
    """The columns, spelled as the rows are, and the rows; neither has totals or remarks."""
    top, side = header.cells[1:], column(body, 0)
    for axis in ([Row(header.line, [name]) for name in top], body):
        seen = {""}
        for line, (name, *figures) in axis:
            if name in seen:
                lack = f"{excerpt(name)} is repeated" if name else "a name is missing"
                raise fault(line, f"{lack}; give each row and each column its own name")
            if len(figures) > len(top):
                message = f"{excerpt(name)} has {len(figures)} figures for {len(top)} columns"
                raise fault(line, f"{message}; correct the row, or remove it")
            seen.add(name)
    spelling = {name.casefold(): name for name in sorted(set(side) - set(top))}
    top = [name if name in side else spelling.get(name.casefold(), name) for name in top]
    shared = set(top) & set(side)

    def is_vertex(name: str, cells: list[str]) -> bool:
        return name.lower() not in _SUMMARIES and (name in shared or any(map(split_figure, cells)))

    body = [row for row in body if is_vertex(row.cells[0], row.cells[1:])]
    kept = {n: name for n, name in enumerate(top, 1) if is_vertex(name, column(body, n))}
    if skipped := some_of({*top, *side} - {*kept.values(), *column(body, 0)}):
        notes.append(f"skipped the matrix's rows and columns of totals or remarks: {skipped}")
    return kept, body


def _heading(clues: list[str], values: set[str], stated: str | None, notes: list[str]) -> str:
    """What the cells are, by the corner, the titles and the file's name."""
    corner = read_heading(clues[0])
    by_unit = (kind for kind in EXAMPLE_UNITS if any(has_unit(kind, value) for value in values))
    meaning = stated or (corner.meaning if corner.exact else next(by_unit, None))
    if meaning is None:
        guesses = (read_heading(clue).meaning for clue in clues)
        only_marks = all(is_zero(value) or split_figure(value) == (1, "") for value in values)
        meaning = next(filter(None, guesses), "adjacency" if only_marks else "latency")
        notes.append(f"the matrix is read as {meaning}; set topology.matrix to say what it holds")
    said = [read_heading(clue, meaning) for clue in clues if read_heading(clue).meaning == meaning]
    unit = next((f" ({clue.unit})" for clue in said if clue.unit), "")
    trip = next((clue.round_trip for clue in said if clue.round_trip is not None), None)
    return {True: "round-trip ", False: "one-way ", None: ""}[trip] + meaning + unit
