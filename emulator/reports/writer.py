"""Writes the page and the figures of a run, a sweep, advice or durability."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from meshmend.emulator.common import terminal
from meshmend.emulator.durability.result import Durability
from meshmend.emulator.files.output import write_file
from meshmend.emulator.files.text import read_text
from meshmend.emulator.folders import own_files
from meshmend.emulator.folders.own_files import FIGURES_FOLDER, REPORT_FILE, REPORT_SIGNATURE
from meshmend.emulator.reports.documents.reading import WANTED, decode_document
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
    *("view", "gestures", "scene", "labels", "pointing", "map", "story", "pane", "player"),
    *("network", "run"),
)
_RUN_ASSETS = "run/assets/run.css", *(f"run/assets/{name}.js" for name in _RUN_SCRIPTS)
_SWEEP_ASSETS = "assets/charts.js", "sweep/assets/sweep.js"
_DOCUMENT_ASSETS = "documents/assets/summary.css", "assets/charts.js", "documents/assets/summary.js"

_OWN_STEMS = "result", "trace", "scenario", "report", "sweep", "results", "rows"

_Report = tuple[bytes, dict[str, "Drawing"], list[str]]  # the page, the figures and warnings


def write_report(place: Path, kinds: Sequence[str], *, overwrite: bool) -> list[Path]:
    """`kinds` are the formats in which to save the figures too. Returns the files written."""
    for kind in kinds:
        if kind not in FIGURE_KINDS:
            hint = suggestion(kind, FIGURE_KINDS)
            raise InputError(f"--figures: unknown format {kind!r}; {hint}")
    if place.is_file():
        page, drawings, warnings = _report_document(place)
        stem = place.name if place.suffix.lower() == ".html" else place.stem
        page_path, folder, prefix = place.with_name(f"{stem}.html"), place.parent, f"{stem}-"
    else:
        page, drawings, warnings = _report_folder(place, with_figures=bool(kinds))
        page_path, folder, prefix = place / REPORT_FILE, place / FIGURES_FOLDER, ""
    figures = {}
    for kind in kinds:
        from meshmend.emulator.reports.drawing import render

        for name, drawing in drawings.items():
            figures[folder / f"{prefix}{name}.{kind}"] = render(drawing, kind, warnings)
    contents = {page_path: page} | figures
    for path, content in contents.items():
        _check_free(path, content, overwrite=overwrite)
    if place.is_dir():
        own_files.list_as_own(place, {f"{FIGURES_FOLDER}/{x.name}": figures[x] for x in figures})
    for path, content in contents.items():
        write_file(path, content)
    terminal.warn(*warnings)
    return list(contents)


def _check_free(path: Path, content: bytes, *, overwrite: bool) -> None:
    """An earlier report gives way. A figure that differs may have been touched up, so it stays."""
    if path.exists() and not overwrite:
        there = path.read_bytes()
        if there != content and not (path.suffix == ".html" and REPORT_SIGNATURE in there):
            raise InputError(f"{path} exists and holds something else; move it, or add --force")


def _report_folder(folder: Path, *, with_figures: bool) -> _Report:
    if is_sweep_folder(folder):
        return _report_sweep(folder)
    if (folder / own_files.TRACE_FILE).exists():
        return _report_run(folder, with_figures=with_figures)
    fault = "holds neither a run nor a sweep" if folder.exists() else "does not exist"
    raise InputError(f"{folder} {fault}; {WANTED}")


def _report_run(folder: Path, *, with_figures: bool) -> _Report:
    if with_figures:
        require_extra("report", "matplotlib")
    path = folder / own_files.SCENARIO_FILE
    scenario = (
        read_text(path, limit=own_files.MAX_TEXT_BYTES) if path.exists() else f"{path} is missing"
    )
    with open_trace(folder) as trace:
        report = read_run(trace, scenario)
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


def _refuse_part_of_folder(path: Path) -> None:
    folder = path.parent
    if path.stem in _OWN_STEMS and (
        (folder / own_files.TRACE_FILE).exists() or is_sweep_folder(folder)
    ):
        raise InputError(
            f"{path} is one file of a run or a sweep, and a report needs the whole folder; "
            f"use: meshmend report {shlex.quote(str(folder))}"
        ) from None


def _report_document(path: Path) -> _Report:
    try:
        text = read_text(path, limit=own_files.MAX_TEXT_BYTES)
        document = decode_document(path, text)
    except InputError:
        _refuse_part_of_folder(path)
        raise
    require_extra("report", "matplotlib")
    from meshmend.emulator.reports.charts import Charts
    from meshmend.emulator.reports.documents.advice import report_advice
    from meshmend.emulator.reports.documents.durability import report_durability

    charts = Charts()
    if isinstance(document, Durability):
        summary = report_durability(document, charts)
    else:
        summary = report_advice(document, charts)
    page = render_page(path.stem, Source("The JSON", text, "FILE"), summary, _DOCUMENT_ASSETS)
    return page, charts.drawings, []
