"""Writes the report of a run's or a sweep's folder, and its figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from meshmend.emulator.common import terminal
from meshmend.emulator.files.output import write_file
from meshmend.emulator.files.text import read_text
from meshmend.emulator.folders import own_files
from meshmend.emulator.folders.own_files import FIGURES_FOLDER, REPORT_FILE, REPORT_SIGNATURE
from meshmend.emulator.reports.page import Source, render_page
from meshmend.emulator.reports.run.contents import read_run
from meshmend.emulator.sweeps.folder.reading import is_sweep_folder, read_sweep
from meshmend.emulator.traces.reader import open_trace
from meshmend.errors import InputError, require_extra, suggestion

if TYPE_CHECKING:
    from meshmend.emulator.reports.drawing import Drawing

FIGURE_KINDS = ("svg", "pdf", "png")

_RUN_SCRIPTS = (
    *("marks", "plots", "comparison", "waste", "recovery", "reads"),
    *("view", "gestures", "scene", "labels", "pointing", "map", "pane", "player", "network", "run"),
)
_RUN_ASSETS = "run/assets/run.css", *(f"run/assets/{name}.js" for name in _RUN_SCRIPTS)
_SWEEP_ASSETS = "assets/charts.js", "sweep/assets/sweep.js"

_Report = tuple[bytes, dict[str, "Drawing"], list[str]]  # the page, the figures and warnings


def write_report(folder: Path, kinds: Sequence[str], *, overwrite: bool) -> list[Path]:
    """`kinds` are the formats in which to save the figures too. Returns the files written."""
    for kind in kinds:
        if kind not in FIGURE_KINDS:
            hint = suggestion(kind, FIGURE_KINDS)
            raise InputError(f"--figures: unknown format {kind!r}; {hint}")
    if is_sweep_folder(folder):
        page, drawings, warnings = _report_sweep(folder)
    elif (folder / own_files.TRACE_FILE).exists():
        page, drawings, warnings = _report_run(folder, with_figures=bool(kinds))
    else:
        raise InputError(
            f"{folder} holds neither a run nor a sweep; give the folder that "
            "`meshmend run` or `meshmend sweep` wrote with --out"
        )
    contents = {folder / REPORT_FILE: page}
    for kind in kinds:
        from meshmend.emulator.reports.drawing import render

        for name, drawing in drawings.items():
            contents[folder / FIGURES_FOLDER / f"{name}.{kind}"] = render(drawing, kind, warnings)
    for path, content in contents.items():
        _check_free(path, content, overwrite=overwrite)
    figures = (path for path in contents if path.name != REPORT_FILE)
    own_files.list_as_own(folder, {f"{FIGURES_FOLDER}/{x.name}": contents[x] for x in figures})
    for path, content in contents.items():
        write_file(path, content)
    terminal.warn(*warnings)
    return list(contents)


def _check_free(path: Path, content: bytes, *, overwrite: bool) -> None:
    """An earlier report gives way. A figure that differs may have been touched up, so it stays."""
    if path.exists() and not overwrite:
        there = path.read_bytes()
        if there != content and not (path.name == REPORT_FILE and REPORT_SIGNATURE in there):
            raise InputError(f"{path} exists and holds something else; move it, or add --force")


def _report_run(folder: Path, *, with_figures: bool) -> _Report:
    if with_figures:
        require_extra("report", "matplotlib")
    with open_trace(folder) as trace:
        report = read_run(trace)
    path = folder / own_files.SCENARIO_FILE
    scenario = (
        read_text(path, limit=own_files.MAX_TEXT_BYTES) if path.exists() else f"{path} is missing"
    )
    source = Source("The scenario", scenario, "DIR")
    page = render_page(folder.resolve().name, source, report, _RUN_ASSETS)
    if not with_figures:
        return page, {}, report.warnings
    from meshmend.emulator.reports.run.figures import run_figures

    return page, run_figures(report), report.warnings


def _report_sweep(folder: Path) -> _Report:
    require_extra("report", "matplotlib", "pyarrow")
    from meshmend.emulator.reports.sweep.contents import report_sweep

    sweep = read_sweep(folder)
    report, drawings = report_sweep(sweep)
    source = Source("The scenario", sweep.scenario_text, "DIR")
    page = render_page(folder.resolve().name, source, report, _SWEEP_ASSETS)
    return page, drawings, report.warnings
