"""Whether the scenario beside a trace, and the files that it names, are still those that ran."""

from contextlib import suppress
from pathlib import Path

import msgspec

from meshmend.emulator.common.units import listed
from meshmend.emulator.files.text import file_sha256
from meshmend.emulator.folders.own_files import SCENARIO_FILE, names_in
from meshmend.emulator.scenario.data import FileData
from meshmend.emulator.scenario.digests import custom_parts, matrices_digest, table_digests
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import read_source
from meshmend.emulator.traces.reader import Trace
from meshmend.errors import InputError

RUN_AGAIN = "run the scenario again with --out, and look at that run"


class _Digests(msgspec.Struct):
    """On a trace's first line. Those of earlier releases have none."""

    scenario_digests: dict[str, str] | None = None
    code_digests: list[str] | None = None
    data_sha256: str | None = None


def _digests(trace: Trace) -> _Digests:
    return msgspec.json.decode(next(trace.lines()).text, type=_Digests)


def scenario_edit(trace: Trace, only: str | None = None) -> str | None:
    """What was edited since the run, in any table or `only` in one, and the fix.

    If the trace is too old to tell, and the file is not as it was written, it gains a warning.
    """
    path, then = trace.path.with_name(SCENARIO_FILE), _digests(trace).scenario_digests
    if not path.is_file():
        return None
    if then is None:
        if SCENARIO_FILE not in names_in(path.parent):
            trace.warnings.append(_doubt(path, "may have been edited"))
        return None
    with suppress(InputError):  # nothing is shown of a scenario that cannot be read
        now = table_digests(read_source(path).table)
        keys = [only] if only else sorted(then.keys() | now.keys())
        if changed := [repr(key) for key in keys if then.get(key) != now.get(key)]:
            return (
                f"{path} no longer matches the trace: it differs in {listed(changed)}; "
                f"undo the change, or {RUN_AGAIN}"
            )
    return None


def require_same_files(trace: Trace, setup: Setup) -> None:
    """The code's and the data's. A changed graph shows in the plans, if it matters."""
    then = _digests(trace)
    for place, part in enumerate(custom_parts(setup.config.code)):
        path = Path(part.parameters["file"])
        if then.code_digests is None:
            _warn_if_newer(trace, path)
        elif then.code_digests[place : place + 1] != [matrices_digest(part)]:
            raise _changed("code.file", path)
    if isinstance(setup.data, FileData):
        if then.data_sha256 is None:
            _warn_if_newer(trace, setup.data.path)
            return
        if file_sha256(setup.data.path) != then.data_sha256:
            raise _changed("data.file", setup.data.path)


def _changed(key: str, path: Path) -> InputError:
    return InputError(f"{key}: {path} has changed since the run; put it back, or {RUN_AGAIN}")


def _warn_if_newer(trace: Trace, path: Path) -> None:
    if path.stat().st_mtime > trace.path.stat().st_mtime:
        trace.warnings.append(_doubt(path, "is newer than the trace"))


def _doubt(path: Path, sign: str) -> str:
    return (
        f"{path} {sign}, and this trace is too old to tell what has changed; the file is taken as "
        f"it is now. To be sure, {RUN_AGAIN}"
    )
