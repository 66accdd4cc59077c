"""A digest of a planner, by which a sweep knows it again.

It covers the function's text and all that it refers to: arguments bound to it, variables, and the
user's other functions. Installed libraries count by name. Pickles would differ between processes.
"""

import hashlib
import inspect
import pickle
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = tuple(sysconfig.get_paths()[kind] for kind in ("stdlib", "purelib", "platlib"))
_PLAIN = (str, bytes, int, float, complex, range, type(None), np.generic)


def planner_digest(function: object) -> str:
    digest, pending = hashlib.sha256(), [function]
    seen: dict[int, tuple[int, object]] = {}  # keeping each alive keeps its id its own
    while pending:
        value = pending.pop()
        if isinstance(value, _PLAIN):
            digest.update(f"{value!a},".encode())
        elif id(value) in seen and not isinstance(value, tuple):
            digest.update(f"@{seen[id(value)][0]},".encode())
        else:
            seen[id(value)] = len(seen), value
            parts = list(_code_parts(value) if _is_code(value) else _data_parts(value))
            pending += [*parts, len(parts)]
    return digest.hexdigest()


def _is_code(value: object) -> bool:
    return isinstance(value, FunctionType | ModuleType | type | CodeType)


def _is_installed(value: object) -> bool:
    module = inspect.getmodule(value)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return not file or file.startswith(_INSTALLED) or module.__name__.split(".")[0] == "meshmend"


def _code_parts(value: Any) -> Iterator[object]:
    if isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif _is_installed(value):
        yield value.__name__
    elif isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        yield Path(file).read_bytes() if file else value.__name__
    elif isinstance(value, type):
        yield {key: it for key, it in vars(value).items() if callable(it) or key[:1] != "_"}
        yield value.__bases__
    else:
        yield from (_text_of(value), value.__defaults__, value.__kwdefaults__)
        yield [value.__globals__.get(name) for name in _names_in(value.__code__)]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # not yet set
                yield cell.cell_contents


def _text_of(function: FunctionType) -> object:
    """Text outlasts a change of Python. A lambda may share its line with another."""
    with suppress(OSError, SyntaxError):
        if function.__name__ != "<lambda>":
            return inspect.getsource(function.__code__)
    return function.__code__


def _names_in(code: CodeType) -> list[str]:
    inner = (name for it in code.co_consts if isinstance(it, CodeType) for name in _names_in(it))
    return sorted({*code.co_names, *inner})


def _data_parts(value: Any) -> Iterator[object]:
    yield type(value)
    if isinstance(value, np.ndarray):
        yield from (value.shape, value.tolist() if value.dtype == object else value.tobytes())
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, set | frozenset):
        yield from sorted(map(planner_digest, value))
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif hasattr(value, "__wrapped__"):  # as by functools.cache
        yield value.__wrapped__
    else:
        with suppress(Exception):  # any object's own code; one that fails cannot be sent either
            yield value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)[1:3]
