"""Splitting text into tokens that know their line."""

import re
from collections.abc import Iterator
from typing import NamedTuple


class Token(NamedTuple):
    kind: str  # the name of the group that matched
    text: str
    line: int


def tokenize(pattern: re.Pattern[str], text: str) -> Iterator[Token]:
    """The matches of `pattern` in which a named group took part; comments have none."""
    line, counted_to = 1, 0
    for match in pattern.finditer(text):
        if kind := match.lastgroup:
            line += text.count("\n", counted_to, match.start())
            counted_to = match.start()
            yield Token(kind, match[kind], line)
