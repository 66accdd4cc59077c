"""Small tables for a notebook or a prompt. Every cell is shown as text."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[object]]  # the first holds the headings


def plain(text: object) -> str:
    """The text with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in str(text)
    )


def text_table(title: str, rows: Rows) -> str:
    cells = [[plain(cell) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in cells)
    return "\n".join([plain(title), *map(str.rstrip, lines)])


def html_table(title: str, rows: Rows) -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        first = "text-align:left;white-space:pre;font-family:monospace"
        styles = [first, *["text-align:right;padding-left:1em"] * len(row)]
        cells = zip(styles, map(escape, map(plain, row)), strict=False)
        return "<tr>" + "".join(f'<{tag} style="{s}">{text}</{tag}>' for s, text in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    heading = f"<p><b>{escape(plain(title))}</b></p>"
    # The class keeps MathJax away from dollar signs in names.
    table = f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}</div>'
