"""What every command prints with. Users' text goes through `plain`, so that it stays text."""

import codecs
import io
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import msgspec

from meshmend.display import plain as plain
from meshmend.emulator.common.log import is_logging

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

# meshmend's own signs, for an output that lacks them, as Windows gives a redirected command.
_IN_ASCII = {
    "├": "|",
    "│": "|",
    "└": "`",
    "─": "-",
    "→": "->",
    "×": "x",
    "±": "+/-",
    "µ": "u",
    "…": "...",
}
_SPELLING = "meshmend.spell"


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    return _IN_ASCII.get(letter) or letter.encode("unicode_escape").decode(), error.start + 1


codecs.register_error(_SPELLING, _spell)


def spell_out_missing_letters() -> None:
    """From now on, a letter that the output lacks is printed as ASCII signs, or as its code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLING)


def console(*, stderr: bool = False) -> "Console":
    """A console that reads no markup, and does not squeeze tables that go to a file."""
    from rich.console import Console

    class SpellingConsole(Console):
        def render_str(self, text: str, **options: Any) -> "Text":
            """Spell a cell before it is measured, so that the columns stay in line."""
            spelled = text.encode(self.encoding, _SPELLING).decode(self.encoding)
            return super().render_str(spelled, **options)

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return SpellingConsole(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def table(*headings: str, left: int = 1) -> "Table":
    """An empty table whose first `left` columns hold words and the rest figures."""
    from rich import box
    from rich.table import Table

    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, heading in enumerate(headings):
        made.add_column(heading, justify="left" if position < left else "right", overflow="fold")
    return made


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, left: int) -> None:
    """After a blank line. The headings and cells may hold users' text."""
    made = table(*map(plain, headings), left=left)
    for row in rows:
        made.add_row(*map(plain, row))
    print()
    console().print(made)


def indented_json(document: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(document)) + b"\n"


def print_json(document: object) -> None:
    sys.stdout.buffer.write(indented_json(document))
    sys.stdout.flush()


def warn(*messages: str) -> None:
    for message in messages:
        print(f"warning: {plain(message)}", file=sys.stderr)


@contextmanager
def progress(label: str, total: int, *, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on standard error, if that is a terminal."""
    if not (shown and sys.stderr.isatty()) or is_logging():
        yield lambda _amount: None
        return
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True) as bars:
        bar = bars.add_task(label, total=total)
        yield lambda amount: bars.advance(bar, amount)
