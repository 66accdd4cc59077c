"""Edge lists and spreadsheets as rows of cells, whatever separates the cells."""

import csv
import io
import re
from typing import NamedTuple

from meshmend.emulator.topology.attributes.headings import end_columns
from meshmend.emulator.topology.attributes.quantities import EXAMPLE_UNITS, has_unit
from meshmend.emulator.topology.limits import check_marks
from meshmend.emulator.topology.listing import fault

SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_COMMENTS = ("#", "%", "//")
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.I)
_TUPLE = r"\([0-9]+(?:, [0-9]+)+\)"  # how networkx names the vertices of a grid
_QUOTED = re.compile(rf'"[^"]*"|{_TUPLE}|\{{\'.*\}}')
_WORD = re.compile(rf'"([^"]*)"|(#.*)|(\{{.*\}}|{_TUPLE}|\S+)')
_NEEDS_CARE = re.compile(r'["#{(]')
_ARROWS = ("--", "->", "<->")
_SAMPLE_BYTES = 2**18


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """Every row starts in the body; choosing a reading moves some to the header and remarks."""

    body: list[Row]
    delimiter: str | None  # None means any run of blanks
    remarks: list[Row]
    header: Row = Row(0, [])
    is_settled: bool = False  # the format or a key has said whether there is a header


def find_delimiter(text: str, *, spreadsheet: bool, edge_list: bool) -> str | None:
    if declared := _DECLARED.match(text):
        return declared[1]
    sample = _QUOTED.sub("x", text[:_SAMPLE_BYTES]).split("\n")
    lines = [line for line in sample if line.strip() and not line.lstrip().startswith(_COMMENTS)]
    if edge_list and all(re.match(r"\s*\S*[^\s,;|]\s+\S", line) for line in lines):
        return None
    # A tab at the end of a line, or an indent, separates nothing.
    hits = {mark: sum(mark in line.strip() for line in lines) for mark in "\t;|,"}
    best = max(hits, key=hits.__getitem__)
    if not hits[best] or (best == "," and _commas_are_inside_words(lines)):
        return None
    if best == "\t" and _has_spaced_links(lines):
        return best if spreadsheet else None  # typed by hand, with tabs and spaces mixed
    return best if spreadsheet or 2 * hits[best] >= len(lines) else None


def _has_spaced_links(lines: list[str]) -> bool:
    """Whether a line without tabs links two numbers, or a name from the other lines."""
    names = {cell.strip() for line in lines if "\t" in line for cell in line.split("\t")[:2]}
    spaced = (line.split()[:2] for line in lines if "\t" not in line and line.split()[1:])
    return any(
        a in names or (a + b).isdigit() or (b in names and not b.isdigit()) for a, b in spaced
    )


def _commas_are_inside_words(lines: list[str]) -> bool:
    """As in Rocketfuel's `Darwin,+Australia Perth,+Australia 15`, or in `a b 2,5`."""
    rows = [line.split() for line in lines if "," in line]
    if all(len(row) > 1 for row in rows) and any(re.search(r",\+[A-Z]", row[0]) for row in rows):
        return True
    return all(
        len(row) > 2 and "," not in row[0] + row[1] and re.match(r"\{|[0-9.,]*[0-9]$", row[2])
        for row in rows
    )


def split_rows(text: str, delimiter: str | None) -> Table:
    """The rows that hold something, without comments and without empty columns at the left."""
    check_marks(text, link=r'\n[ \t]*[\w"]')
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    rows = _delimited(text, delimiter) if delimiter else _blank_separated(text)
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if margin and rows[1:]:
        rows = [Row(line, cells[margin:]) for line, cells in rows]
    return Table(rows, delimiter, [])


def _delimited(text: str, delimiter: str) -> list[Row]:
    # Comments go first: a stray quote in one would swallow the lines after it.
    comment = rf"(?m)^ *(?!{SPREADSHEET_ERROR.pattern})(?:#|%|//)(?![0-9]).*"
    text = re.sub(comment, lambda c: _uncomment(c[0], delimiter), text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            cells = [cell.replace("\u00a0", " ").strip() for cell in record]
            if reader.line_num > line and any(c.count(delimiter) and "\n" in c for c in record):
                raise fault(line, "a quote runs on over the next rows; close it")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise fault(line, f"not valid CSV ({error}); check its quotes") from None
    return rows


def _uncomment(comment: str, delimiter: str | None) -> str:
    """Nothing, unless the comment is a header such as `# src dst latency`."""
    body = comment.lstrip(" #%/")
    ends = end_columns(body.split(delimiter))
    return body if ends == (0, 1) or (ends and delimiter) else ""


def _blank_separated(text: str) -> list[Row]:
    rows: list[Row] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith(_COMMENTS):
            line = "" if rows else _uncomment(line, None)
        words = line.split()
        if _NEEDS_CARE.search(line):
            words = [quoted or bare for quoted, comment, bare in _WORD.findall(line) if not comment]
        if any(words):
            rows.append(Row(number, _tidy(words) if len(words) > 2 else words))
    return rows


def _tidy(words: list[str]) -> list[str]:
    """Drop the arrow of `a -> b`, and keep `10 Gbit/s` and `latency (ms)` in one cell each."""
    if words[1] in _ARROWS:
        del words[1]
    cells = words[:3]
    for word in words[3:]:
        joined = f"{cells[-1]} {word}"
        is_unit = word[:1].isalpha() and any(has_unit(kind, joined) for kind in EXAMPLE_UNITS)
        if is_unit or word.startswith(("(", "[")):
            cells[-1] = joined
        else:
            cells.append(word)
    return cells
