"""The things that `meshmend trace` does, each for people or as one JSON document."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import msgspec

from meshmend.emulator.common import terminal
from meshmend.emulator.files.output import whole_file
from meshmend.emulator.folders.run_folder import is_run_file
from meshmend.emulator.traces import views
from meshmend.emulator.traces.comparison import compare
from meshmend.emulator.traces.critical_path import critical_paths
from meshmend.emulator.traces.perfetto import write_perfetto
from meshmend.emulator.traces.reader import NEEDS_MESSAGES, Line, Trace, open_trace
from meshmend.emulator.traces.selection import Selection
from meshmend.emulator.traces.summary import summarise
from meshmend.errors import InputError

DOCUMENT_FORMAT = 1


class Inspector:
    def __init__(self, trace: Trace, selection: Selection, *, as_json: bool) -> None:
        self._trace = trace
        self._selection = selection
        self._as_json = as_json

    def summary(self) -> None:
        summary = summarise(self._trace)
        if not self._as_json:
            views.print_summary(self._trace, summary)
            return
        faults = [
            {"t_ns": time_ns, "strategy": strategy, **msgspec.to_builtins(fault)}
            for strategy, timed in summary.faults.items()
            for time_ns, fault in timed
        ]
        self._print_json(
            run=self._trace.run,
            events=summary.events,
            operations=list(summary.operations.values()),
            unfinished=summary.unfinished,
            faults=faults,
        )

    def lines(self) -> None:
        if self._as_json:
            self._stream_json(self._selected(self._selection))
        else:
            views.print_lines(self._selected(self._selection))

    def plans(self) -> None:
        if not self._trace.has_messages:
            self._trace.warnings.append(f"its plans have no coefficients; {NEEDS_MESSAGES}")
        lines = self._selected(replace(self._selection, events=frozenset({"plan"})))
        if self._as_json:
            self._stream_json(lines)
        else:
            views.print_plans(self._trace, lines, self._selection)

    def critical_paths(self) -> None:
        paths = [
            path
            for path in critical_paths(self._trace)
            if self._selection.has_operation(path.strategy, path.operation)
        ]
        if not paths:
            self._trace.warnings.append("no such operation ends in this trace")
        if self._as_json:
            self._print_json(paths=paths)
        else:
            views.print_critical_paths(paths)

    def comparison(self, other: Path) -> None:
        with open_trace(other) as second:
            self._trace.warnings += second.warnings
            comparison = compare(self._trace, second, self._selection)
        if self._as_json:
            self._print_json(**msgspec.structs.asdict(comparison))
        else:
            views.print_comparison(comparison, self._trace.path, second.path)

    def export(self, path: Path, *, overwrite: bool) -> None:
        trace = self._trace.path
        spoils = path.exists() and (path.samefile(trace) or is_run_file(path, trace.parent))
        if spoils or (path.exists() and not path.is_file()):
            raise InputError(f"--perfetto cannot replace {path}; name a new file, like run.json")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another path, or add --force")
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(path) as file:
            events = write_perfetto(self._trace, self._selection, file)
        if self._as_json:
            self._print_json(file=str(path), events=events)
        else:
            print(f"wrote {events:,} events to {terminal.plain(path)}; open it at ui.perfetto.dev")

    def _selected(self, selection: Selection) -> Iterator[Line]:
        found = False
        for line in filter(selection.__contains__, self._trace.lines()):
            found = True
            yield line
        if not found:
            self._trace.warnings.append("no line meets all the filters")

    def _print_json(self, **content: object) -> None:
        document = {"format": DOCUMENT_FORMAT, **content, "warnings": self._trace.warnings}
        terminal.print_json(document)

    def _stream_json(self, lines: Iterable[Line]) -> None:
        write, encode = sys.stdout.buffer.write, msgspec.json.encode
        polynomial = encode(self._trace.run.field_polynomial)
        write(b'{"format":%d,"field_polynomial":%b,"lines":[' % (DOCUMENT_FORMAT, polynomial))
        for position, line in enumerate(lines):
            write((b",\n" if position else b"\n") + line.text.strip())
        write(b'\n],"warnings":%b}\n' % encode(self._trace.warnings))
