"""Run the benchmarks, and print one Markdown table and the hardware."""

import argparse
import importlib
import os
import pkgutil
import platform
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks.harness import BenchmarkError, Row
from meshmend.codes.kernel.dispatch import chosen_path
from meshmend.errors import InputError, suggestion

HEADINGS = ("work", "peer", "meshmend", "the peer", "unit", "ratio", "target", "result")


def module_names() -> list[str]:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    return [module.name for module in found if module.name not in {"__main__", "harness"}]


def measure(name: str) -> Iterable[Row]:
    """The rows of one module. One without `run` is only a helper of the others."""
    try:
        module = importlib.import_module(f"benchmarks.{name}")
        run: Callable[[], Iterable[Row]] = getattr(module, "run", list)
        yield from run()
    except ModuleNotFoundError as error:
        raise BenchmarkError(f"{error}; pip install -r benchmarks/requirements.txt") from error


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def cells(row: Row) -> tuple[str, ...]:
    bounds = (("at least", row.at_least), ("at most", row.at_most))
    target = ", ".join(f"{words} {figure(bound)}x" for words, bound in bounds if bound is not None)
    result = {True: "met", False: "MISSED", None: ""}[row.met]
    ours, theirs, ratio = map(figure, (row.ours, row.theirs, row.ratio))
    return row.work, row.peer, ours, theirs, row.unit, f"{ratio}x", target, result


def table(rows: list[Row]) -> str:
    lines = [HEADINGS, *map(cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return (
        f"{model[1] if model else platform.processor() or 'Unknown processor'}, "
        f"{os.cpu_count()} cores, {platform.system()} {platform.machine()}, "
        f"Python {platform.python_version()}, kernel path {chosen_path()}"
    )


def main() -> int:
    """Exit with 1 if a benchmark could not be measured. A missed target is only reported."""
    known = module_names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    names = parser.parse_args().names or known
    for name in names:
        if name not in known:
            parser.error(f"unknown benchmark {name!r}; {suggestion(name, known)}")
    try:
        machine = hardware()
    except InputError as error:
        parser.error(str(error))
    rows: list[Row] = []
    failures = []
    for name in names:
        print(f"measuring {name}", file=sys.stderr)
        try:
            rows.extend(measure(name))
        except BenchmarkError as error:
            failures.append(f"{name} was not measured: {error}")
    print(table(rows), machine, *failures, sep="\n\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
