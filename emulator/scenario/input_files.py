"""The files that a scenario reads. No command writes over one of them."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from meshmend.emulator.scenario.source import Source, user_path
from meshmend.emulator.topology.load import is_file_source
from meshmend.errors import InputError


def input_files(source: Source) -> list[Path]:
    """The scenario's own file, and its topology, data and code files. Call it on a checked one."""
    topology = _value(source.table.get("topology"), "source")
    names = [
        topology if isinstance(topology, str) and is_file_source(topology) else None,
        _value(source.table.get("data"), "file"),
        *_code_files(source.table.get("code")),
    ]
    named = [user_path(source.base, name) for name in names if isinstance(name, str)]
    return [Path(source.name), *named]


def same_file(first: Path, second: Path) -> bool:
    """Also through a link, and for a file that is yet to be written."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_not_an_input(path: Path, inputs: Iterable[Path]) -> None:
    if any(file.is_file() and same_file(path, file) for file in inputs):
        raise InputError(f"{path} is the scenario, or a file that it reads; choose another path")


def _value(table: object, key: str) -> Any:
    return table.get(key) if isinstance(table, dict) else None


def _code_files(table: object) -> Iterator[object]:
    yield _value(table, "file")
    for part in _value(table, "parts") or ():
        yield from _code_files(part)
