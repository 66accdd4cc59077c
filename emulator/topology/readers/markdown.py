"""A Markdown table as rows of plain cells. The text around it becomes remarks."""

import re

from meshmend.emulator.topology.limits import check_marks
from meshmend.emulator.topology.listing import fault
from meshmend.emulator.topology.readers.rows import Row, Table

# The line under the header, such as `| --- | :-: |`. A lone hyphen is an empty cell of a matrix.
RULE = re.compile(r"^(?=.*\|)(?=.*-)[ \t]*\|?(?:[ \t]*:?-+:?[ \t]*(?:\||$))++[ \t]*$", re.M)
_BAR = re.compile(r"(?<!\\)\|")
_MARKUP = re.compile(r"(\*{1,3}|_{2,3}|`)(.+)\1|_([^_]+)_|\[([^][]+)\]\(.*\)")
_ESCAPE = re.compile(r"\\([][\\|*_`#<>])")


def split_markdown(text: str) -> Table:
    check_marks(text, link=r"\n[ \t]*\|")
    lines = text.split("\n")
    rule = next(n for n, line in enumerate(lines) if RULE.match(line))
    start = max((n for n in range(rule) if lines[n].strip()), default=rule)
    rows, remarks = [], []
    for number, line in enumerate(map(str.strip, lines)):
        if number > rule and RULE.match(line) and "--" in line:
            raise fault(number + 1, "a second table begins; keep one table in a file")
        if number >= start and number != rule and _BAR.search(line):
            cells = [_plain(cell) for cell in _BAR.split(line.removeprefix("|"))]
            while cells and not cells[-1]:
                cells.pop()
            rows += [Row(number + 1, cells)] if cells else []
        elif line and number != rule:
            remarks.append(Row(number + 1, [line]))
    return Table(rows, "|", remarks)


def _plain(cell: str) -> str:
    cell = cell.replace("\u00a0", " ").strip()
    while marked := _MARKUP.fullmatch(cell):
        cell = (marked[2] or marked[3] or marked[4]).strip()
    return _ESCAPE.sub(r"\1", cell)
