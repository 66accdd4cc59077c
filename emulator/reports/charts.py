"""A figure inside a page. Like `drawing`, this loads matplotlib."""

import base64
from collections.abc import Callable

from matplotlib.figure import Figure
from msgspec import Struct

from meshmend.emulator.reports.drawing import Drawing, render
from meshmend.emulator.reports.page import PageTable


class Chart(Struct):
    title: str
    name: str  # of its file
    wide: str  # each image is a data URL
    narrow: str
    remark: str
    table: PageTable | None


class Charts:
    """Keeps the wide drawing of each chart, for `--figures`."""

    def __init__(self) -> None:
        self.drawings: dict[str, Drawing] = {}

    def add(
        self,
        title: str,
        name: str,
        draw: Callable[[bool], Figure],
        remark: str,
        table: PageTable | None = None,
    ) -> Chart:
        """`draw` is told whether the figure is for a phone."""
        if name in self.drawings:
            name += f"-{len(self.drawings)}"
        self.drawings[name] = lambda: draw(False)
        return Chart(
            title, name, _url(self.drawings[name]), _url(lambda: draw(True)), remark, table
        )


def _url(drawing: Drawing) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(render(drawing, 'svg', [])).decode()}"
