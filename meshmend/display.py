"""Small tables for a notebook or a prompt. Every cell is shown as text."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[object]]  # the first holds the headings


def text_table(title: str, rows: Rows) -> str:
    cells = [[_printable(cell) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in cells)
    return "\n".join([_printable(title), *map(str.rstrip, lines)])


def html_table(title: str, rows: Rows) -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        first = "text-align:left;white-space:pre;font-family:monospace"
        styles = [first, *["text-align:right;padding-left:1em"] * len(row)]
        cells = zip(styles, map(escape, map(_printable, row)), strict=False)
        return "<tr>" + "".join(f'<{tag} style="{s}">{text}</{tag}>' for s, text in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    heading = f"<p><b>{escape(_printable(title))}</b></p>"
    # The class keeps MathJax away from dollar signs in names.
    table = f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}</div>'


def _printable(value: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))
