"""One HTML file that needs no other. Its scripts build the page, and keep users' text as text."""

import base64
import hashlib
import html
from importlib.resources import files
from string import Template

import msgspec

from meshmend.emulator.common.terminal import plain
from meshmend.emulator.folders.own_files import REPORT_SIGNATURE
from meshmend.emulator.reports import palette

PAGE_FORMAT = 1


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def render_page(title: str, scenario: str, report: object, *scripts: str) -> bytes:
    colours = {name: value for name, value in vars(palette).items() if name.isupper()}
    content = {"format": PAGE_FORMAT, "palette": colours, "report": report}
    script = "\n".join(map(_asset, ("common.js", *scripts)))
    return (
        Template(_asset("page.html"))
        .substitute(
            signature=REPORT_SIGNATURE.decode(),
            title=html.escape(plain(title)),
            scenario=html.escape(scenario),
            style=_asset("page.css"),
            # With no "<" left, nothing in the data can end the element that holds it.
            data=msgspec.json.encode(content).decode().replace("<", "\\u003c"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
        .encode()
    )
