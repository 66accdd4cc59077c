"""The errors that meshmend raises, and the wording that they share."""

import difflib
from collections.abc import Iterable
from contextvars import ContextVar
from importlib.util import find_spec

on_command_line = ContextVar("on_command_line", default=False)

_IN_PYTHON = {
    "--force": "overwrite=True",
    "--out": "out=",
    "--planner": "planner=",
    "--set": "overrides=",
    "--engine sim": 'engine="sim"',
}


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class ParameterError(InputError):
    """No code has these parameters, or these matrices are not a code."""


class TooLargeError(InputError):
    """The run is sound, but does not fit this graph or this machine."""


class PlannerError(InputError):
    """A user's planner raised an error. The message has its traceback."""

    in_short = ""  # without it


class InternalError(RuntimeError):
    """meshmend caught itself at fault, so the run's figures cannot be trusted."""


def option(flag: str) -> str:
    """For a message: the command's flag, or the argument that does the same from Python."""
    return flag if on_command_line.get() else _IN_PYTHON[flag]


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an "unknown name" message: the nearest known name, or else a few of them."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    shown = ", ".join(repr(name) for name in names[:16])
    return f"choose from {shown}{', ...' if len(names) > 16 else ''}"


def require_extra(extra: str, *modules: str) -> None:
    """Raise an InputError unless these top-level modules are installed. Nothing is imported."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"this needs {' and '.join(missing)}, from the {extra} extra; "
            f'in meshmend\'s source folder, run: pip install ".[{extra}]"'
        )
