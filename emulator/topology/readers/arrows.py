"""The marks that people type between the two ends of a link."""

import re

ARROWS = ("--", "->", "<->", "-->", "<-->", "→", "↔")
_DASHED = re.compile(r'\s*(?:"[^"]*"|\S+)\s+[-–—]\s+[\w"]')


def dashes_as_arrows(text: str) -> str:
    """A dash also stands for an empty cell, so it is an arrow only if every line is `a - b`."""
    lines = re.finditer(r"(?m)^[ \t]*(?!#|%|//)\S+[ \t]+\S.*", text)
    if not all(_DASHED.match(line[0]) for line in lines):
        return text
    return re.sub(r'(?m)^([ \t]*(?:"[^"\n]*"|\S+)[ \t]+)[-–—](?=[ \t]+\S)', r"\1--", text)
