"""The folder that `--out` writes: result.json, trace.jsonl and scenario.toml."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import msgspec

from meshmend.emulator.output_files import whole_file
from meshmend.emulator.results.result import RESULT_FORMAT, Result
from meshmend.emulator.scenario.prepare import Setup
from meshmend.emulator.scenario.resolved import CODE_FILE, needs_code_file, resolved_table, to_toml
from meshmend.errors import InputError

RESULT_FILE = "result.json"
TRACE_FILE = "trace.jsonl"
SCENARIO_FILE = "scenario.toml"
REPORT_FILE = "report.html"
SWEEP_FILE = "sweep.json"  # marks the folder of a sweep


def check_folder(folder: Path, setup: Setup, *, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder")
    if (folder / SWEEP_FILE).exists():
        raise InputError(f"{folder} holds a sweep; choose another folder")
    names = [RESULT_FILE, TRACE_FILE, SCENARIO_FILE, *[CODE_FILE] * needs_code_file(setup)]
    taken = [name for name in names if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {taken[0]}; choose another folder, or add --force"
        )


@contextmanager
def open_run_folder(folder: Path, setup: Setup) -> Iterator[BinaryIO]:
    """Write the scenario and yield the trace. A folder without a result is an unfinished run."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in (RESULT_FILE, REPORT_FILE) if (folder / RESULT_FILE).exists() else ():
        (folder / stale).unlink(missing_ok=True)
    with whole_file(folder / SCENARIO_FILE) as file:
        file.write(to_toml(resolved_table(setup)).encode(errors="backslashreplace"))
    if needs_code_file(setup):
        from meshmend.codes import save_code

        save_code(setup.config.code, folder / CODE_FILE, overwrite=True)
    with (folder / TRACE_FILE).open("wb") as trace:
        yield trace


def write_result(folder: Path, result: Result) -> None:
    with whole_file(folder / RESULT_FILE) as file:
        file.write(msgspec.json.format(msgspec.json.encode(result)) + b"\n")


def read_result(folder: Path) -> Result:
    path = folder / RESULT_FILE
    try:
        document = msgspec.json.decode(path.read_bytes().decode("utf-8-sig"))
        if isinstance(document, dict) and document.get("format") != RESULT_FORMAT:
            raise InputError(
                f"{path}: this release reads result format {RESULT_FORMAT}, not "
                f"{document.get('format')!r}; upgrade meshmend if the file comes from a later one"
            )
        return msgspec.convert(document, Result)
    except FileNotFoundError:
        raise InputError(
            f"{path} is missing; make it with: meshmend run SCENARIO --out DIR"
        ) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a result ({error}); run the scenario again") from None
