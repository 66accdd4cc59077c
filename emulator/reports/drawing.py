"""What all figures share. matplotlib is slow to load, so import this only where it draws."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from meshmend.emulator.common.terminal import plain
from meshmend.emulator.common.units import format_time, parse_time
from meshmend.emulator.reports.palette import FAINT, INK, MUTED

Drawing = Callable[[], Figure]

PAGE_INCHES = 7.2  # the width of two columns of a paper
COLUMN_INCHES = 3.5  # and of one
PHONE_INCHES = 3.3  # a phone shows this width at about its true size
_LONGEST_LABEL = 32
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # "$" in a name is a dollar sign
    "font.size": 8,
    "text.color": INK,
    "axes.titlesize": 8.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "grid.linewidth": 0.4,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "meshmend",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 200,
}
# Without a date, the same run gives the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


def label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Users' text, fit for a figure. It loses its middle, since names often differ at the end."""
    safe, half = plain(text), longest // 2
    return safe if len(safe) <= longest else f"{safe[: half - 1]}…{safe[-half:]}"


def wrapped(text: object, letters: int, lines: int) -> str:
    """A label in several lines, none of which ends inside a number."""
    done = [""]
    for word in re.findall(
        rf"(?:[\d.,]+|[^ :/]){{1,{letters}}}[ :/]*|[ :/]+", label(text, letters * lines)
    ):
        if done[-1] and len(done[-1] + word.rstrip()) > letters:
            done.append("")
        done[-1] += word
    return "\n".join(line.rstrip() for line in done)


def time_unit(span_ns: float) -> tuple[int, str]:
    """The nanoseconds in the unit that suits an axis of this length, and its name."""
    unit = format_time(span_ns).split()[1]
    return parse_time(f"1 {unit}"), unit


def curve_width(position: int, count: int) -> float:
    """Earlier curves are wider, so that a later one that ties with them hides none."""
    return 1.3 + 1.5 * (count - 1 - position)


def write_beside(axes: Axes, x: float, row: float, text: str) -> None:
    axes.annotate(text, (x, row), (4, 0), textcoords="offset points", va="center")


@contextmanager
def our_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


class StyledFigure(Figure):
    """A figure for a user to keep. matplotlib reads part of the style only when it saves."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with our_style():
            super().savefig(*arguments, **options)

    def _repr_svg_(self) -> str:
        """A notebook shows a plain figure only once pyplot is in use."""
        return render(lambda: self, "svg", []).decode()


def render(drawing: Drawing, kind: str, notes: list[str]) -> bytes:
    file = io.BytesIO()
    with our_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one note says it for all
        figure = drawing()
        figure.savefig(file, format=kind, metadata=_METADATA[kind])
        note = f"some names have letters that the {kind} figures' font lacks; use --figures svg"
        if kind != "svg" and note not in notes and _lacks_letters(figure):
            notes.append(note)
    return file.getvalue()


def _lacks_letters(figure: Figure) -> bool:
    font = get_font(findfont(FontProperties()))
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()}
    return not all(font.get_char_index(ord(letter)) for letter in letters - {"\n"})
