"""How the memory of reading a trace grows."""

import subprocess
import sys

from tests.traced_runs import TREE, traced

# tracemalloc counts every thread, so this has a process to itself. It does not count objects that
# Python takes from its free lists, which a full collection empties: that alone moves a small peak
# by half. So each measurement starts with empty lists, after a first one has filled the caches.
PEAKS = """
import gc, pathlib, sys, tracemalloc
from meshmend.emulator.reports.run.contents import read_run
from meshmend.emulator.traces.critical_path import critical_paths
from meshmend.emulator.traces.perfetto import write_perfetto
from meshmend.emulator.traces.reader import open_trace
from meshmend.emulator.traces.selection import Selection
from meshmend.emulator.traces.summary import summarise

def views(trace, file):
    summarise(trace)
    list(critical_paths(trace))
    write_perfetto(trace, Selection(), file)

def report(trace, _file):
    read_run(trace)

gc.disable()
work, small, large = sys.argv[1:]
for folder in map(pathlib.Path, (small, small, large)):
    with open_trace(folder) as trace, (folder / "export").open("wb") as file:
        gc.collect()
        tracemalloc.start()
        globals()[work](trace, file)
        print(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
"""


def growth(work, small, large):
    printed = subprocess.check_output([sys.executable, "-c", PEAKS, work, small, large])
    _first, before, after = map(int, printed.split())
    return after / before


def test_memory_does_not_grow_with_the_number_of_lines(tmp_path):
    slow = {"topology__latency": "1 us", "repair__slice": 900, "repair__strategy": "af"}
    for name, size in (("small", 75_000), ("large", 600_000)):
        traced(TREE, tmp_path / name, data__size=size, data__payload="none", **slow)
    assert growth("views", tmp_path / "small", tmp_path / "large") < 1.2


def test_memory_grows_with_the_hops_and_not_with_their_square(tmp_path):
    for name, vertices in (("small", 150), ("large", 600)):
        helpers_far_away = {
            "topology": {"source": f"path:{vertices}"},
            "code": {"family": "rs", "n": 3, "k": 2},
            "data": {"size": 100},
            "placement": {"vertices": [0, vertices - 2, vertices - 1]},
        }
        traced(helpers_far_away, tmp_path / name)
    assert 3 < growth("report", tmp_path / "small", tmp_path / "large") < 6
