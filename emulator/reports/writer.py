"""Writes the report of a run's or a sweep's folder, and its figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from meshmend.emulator.files.output import whole_file
from meshmend.emulator.files.text import read_text
from meshmend.emulator.folders.own_files import (
    FIGURES_FOLDER,
    REPORT_FILE,
    REPORT_SIGNATURE,
    SCENARIO_FILE,
    TRACE_FILE,
    list_as_own,
)
from meshmend.emulator.reports.page import render_page
from meshmend.emulator.reports.run.contents import read_run
from meshmend.emulator.sweeps.folder.reading import is_sweep_folder, read_sweep
from meshmend.emulator.traces.reader import open_trace
from meshmend.errors import InputError, require_extra, suggestion

if TYPE_CHECKING:
    from meshmend.emulator.reports.drawing import Drawing

FIGURE_KINDS = ("svg", "pdf", "png")

_LARGEST_SCENARIO = 2**26


class Written(NamedTuple):
    paths: list[Path]
    warnings: list[str]


class _Made(NamedTuple):
    page: bytes
    drawings: dict[str, "Drawing"]
    warnings: list[str]


def write_report(folder: Path, kinds: Sequence[str] = (), *, overwrite: bool = False) -> Written:
    """`kinds` are the formats in which to save the figures too."""
    for kind in kinds:
        if kind not in FIGURE_KINDS:
            raise InputError(
                f"--figures: unknown format {kind!r}; {suggestion(kind, FIGURE_KINDS)}"
            )
    if is_sweep_folder(folder):
        made = _report_sweep(folder)
    elif (folder / TRACE_FILE).exists():
        made = _report_run(folder, with_figures=bool(kinds))
    else:
        raise InputError(
            f"{folder} holds neither a run nor a sweep; give the folder that "
            "`meshmend run` or `meshmend sweep` wrote with --out"
        )
    warnings = list(made.warnings)
    contents = {folder / REPORT_FILE: made.page}
    for kind in kinds:
        from meshmend.emulator.reports.drawing import render

        for name, drawing in made.drawings.items():
            contents[folder / FIGURES_FOLDER / f"{name}.{kind}"] = render(drawing, kind, warnings)
    for path, content in contents.items():
        _check_free(path, content, overwrite=overwrite)
    figures = (path for path in contents if path.name != REPORT_FILE)
    list_as_own(folder, {f"{FIGURES_FOLDER}/{path.name}": contents[path] for path in figures})
    for path, content in contents.items():
        path.parent.mkdir(exist_ok=True)
        with whole_file(path) as file:
            file.write(content)
    return Written(list(contents), warnings)


def _check_free(path: Path, content: bytes, *, overwrite: bool) -> None:
    """An earlier report gives way. A figure that differs may have been touched up, so it stays."""
    if path.exists() and not overwrite:
        there = path.read_bytes()
        if there != content and not (path.name == REPORT_FILE and REPORT_SIGNATURE in there):
            raise InputError(f"{path} exists and holds something else; move it, or add --force")


def _report_run(folder: Path, *, with_figures: bool) -> _Made:
    if with_figures:
        require_extra("report", "matplotlib")
    with open_trace(folder) as trace:
        report = read_run(trace)
    path = folder / SCENARIO_FILE
    scenario = read_text(path, limit=_LARGEST_SCENARIO) if path.exists() else f"{path} is missing"
    scripts = "table.js", "map.js", "replay.js", "run.js"
    page = render_page(folder.resolve().name, scenario, report, *scripts)
    if not with_figures:
        return _Made(page, {}, report.warnings)
    from meshmend.emulator.reports.run.figures import run_figures

    return _Made(page, run_figures(report), report.warnings)


def _report_sweep(folder: Path) -> _Made:
    require_extra("report", "matplotlib", "pyarrow")
    from meshmend.emulator.reports.sweep.contents import report_sweep

    sweep = read_sweep(folder)
    report, drawings = report_sweep(sweep)
    page = render_page(folder.resolve().name, sweep.scenario_text, report, "table.js", "sweep.js")
    return _Made(page, drawings, report.warnings)
