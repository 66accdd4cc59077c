"""Calls a user's function, reports its errors, and sends it to other processes."""

import inspect
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from meshmend.errors import InputError, PlannerError

_NO_FILE = "<dynamic-code>"  # cloudpickle's name for the file of all that it copies


@dataclass(frozen=True)
class SentFunction:
    """Unpacked at its first call: it may import galois, after which a process must not fork."""

    pickled: bytes
    file: str

    @classmethod
    def of(cls, function: Callable[[Any], Any], name: str) -> "SentFunction":
        """With what it uses from its own module, which another process may be unable to import."""
        if isinstance(function, cls):
            return cls(function.pickled, function.file)
        import cloudpickle

        inner = unwrapped(function)
        module = inspect.getmodule(inner)
        own = module is not None and module.__name__ != "__main__"
        if own:
            cloudpickle.register_pickle_by_value(module)
        try:
            pickled = cloudpickle.dumps(function)
        except Exception as error:  # pickling runs any object's own code
            raise InputError(
                f"the planner {name} cannot be sent to other processes ({error}); "
                "have it open files and the like inside the function"
            ) from None
        finally:
            if own:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(pickled, getattr(module, "__file__", None) or _NO_FILE)

    @cached_property
    def _function(self) -> Any:
        return pickle.loads(self.pickled)

    def __call__(self, argument: Any) -> Any:
        return self._function(argument)


def unwrapped(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    return function


def call(function: Callable[[Any], object], argument: object, who: str) -> object:
    try:
        return function(argument)
    except Exception as error:
        file = function.file if isinstance(function, SentFunction) else _NO_FILE
        raise raised_by(who, error, file) from error


def raised_by(who: str, error: BaseException, file: str = _NO_FILE) -> PlannerError:
    """With the traceback from the user's first frame on. `file` is that of copied code."""
    told = traceback.TracebackException.from_exception(error)
    told.stack[:] = [
        traceback.FrameSummary(file, frame.lineno, frame.name)
        if frame.filename == _NO_FILE
        else frame
        for frame in told.stack[1:]
        if frame.filename != __file__
    ]
    what = traceback.format_exception_only(error)[-1].strip()
    where = "".join(f" ({Path(it.filename).name}, line {it.lineno})" for it in told.stack[:1])
    failure = PlannerError(f"{who} raised an error:\n{''.join(told.format()).rstrip()}")
    failure.in_short = f"{who} raised {what}{where}"
    return failure
