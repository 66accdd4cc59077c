"""The smallest run, as a whole process, against importing its main libraries."""

import compileall
import sys
from pathlib import Path

import meshmend
from benchmarks.commands import MESHMEND
from benchmarks.harness import Row, process_pair

IMPORTS = "import numpy, networkx, simpy, structlog"


def run():
    # The peer's bytecode was compiled when it was installed, and so is a wheel's.
    package = Path(meshmend.__file__).parent
    for folder in (package, *(path.resolve() for path in package.iterdir() if path.is_dir())):
        compileall.compile_dir(folder, quiet=1)
    ours, theirs = process_pair(
        [MESHMEND, "run", "paper-tree"],
        [sys.executable, "-c", IMPORTS],
        lambda printed, _nothing: printed.count("identical") == 2,
        repeats=11,
    )
    yield Row(
        "`meshmend run paper-tree`", f"`{IMPORTS}`", ours.wall_s, theirs.wall_s, "s", at_most=2
    )
