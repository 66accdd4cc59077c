import functools
import subprocess
import sys

import numpy as np
import pytest

from meshmend.emulator.sweeps.grid.planner_digest import planner_digest


def scaled(problem, factor):
    return problem * factor


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, problem):
        return problem * self.factor


def closing_over(value):
    return lambda problem: (problem, value)


def with_a_global(value):
    names = {"VALUE": value}
    exec(
        "def inner(): return VALUE\ndef planner(problem): return [inner() for _ in problem]", names
    )
    return names["planner"]


MAKERS = {
    "partial": lambda value: functools.partial(scaled, factor=value),
    "closure": closing_over,
    "array": lambda value: closing_over(np.full(2000, value)),
    "set": lambda value: closing_over({value, "x"}),
    "object": Scaler,
    "method": lambda value: Scaler(value).__call__,
    "cached": lambda value: functools.cache(closing_over(value)),
    "global": with_a_global,
    "two on a line": lambda value: [lambda it: it, lambda it: -it][value - 1],
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_planner_is_known_by_all_that_it_uses(name):
    one, same, other = (planner_digest(MAKERS[name](value)) for value in (1, 1, 2))
    assert one == same != other


def test_another_process_gets_the_same_digest(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import networkx as nx\n"
        "from meshmend import Step, codes\n"
        "from meshmend.emulator.sweeps.grid.planner_digest import planner_digest\n"
        "NAMES, GRAPH, CODE = set('abcdef'), nx.path_graph(3), codes.make_code('rs', n=3, k=2)\n"
        "def planner(problem): return Step, nx, NAMES, GRAPH, CODE, planner\n"
        "print(planner_digest(planner))\n"
    )
    first, second = (subprocess.check_output([sys.executable, tmp_path / "mine.py"]) for _ in "12")
    assert first == second
