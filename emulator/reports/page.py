"""A page as one file that needs no other. Its scripts build it, and keep users' text as text."""

import base64
import hashlib
import html
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import msgspec

from meshmend.emulator.common import terminal
from meshmend.emulator.folders.own_files import REPORT_SIGNATURE, with_digest
from meshmend.emulator.reports import palette

PAGE_FORMAT = 2
_SHARED = "assets/page.css", "assets/elements.js", "assets/numbers.js", "assets/table.js"


class PageTable(msgspec.Struct):
    columns: list[tuple[str, str]]  # each heading, and how the page spells its values
    rows: list[list[Any]]
    pinned: int = 1  # the columns that stay in view


class Source(NamedTuple):
    """What a page was made from, for its foot."""

    title: str
    text: str
    argument: str  # of `meshmend report`


def _asset(name: str) -> str:
    return files(__package__).joinpath(*name.split("/")).read_text(encoding="utf-8")


def render_page(title: str, source: Source, report: object, assets: Sequence[str]) -> bytes:
    """`assets` are the styles and scripts of this kind of page, in order."""
    colours = {name: value for name, value in vars(palette).items() if name.isupper()}
    content = {"format": PAGE_FORMAT, "palette": colours, "report": report}
    style, script = (
        "\n".join(_asset(name) for name in (*_SHARED, *assets) if name.endswith(ending))
        for ending in (".css", ".js")
    )
    page = Template(_asset("assets/page.html")).substitute(
        signature=REPORT_SIGNATURE.decode(),
        title=html.escape(terminal.plain(title)),
        source_title=source.title,
        source=html.escape(source.text),
        argument=source.argument,
        style=style,
        # With no "<" left, nothing in the data can end the element that holds it.
        data=msgspec.json.encode(content).decode().replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return with_digest(page.encode())
