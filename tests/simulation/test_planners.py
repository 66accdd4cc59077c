"""Users' schemes keep the same promises through faults, noise and liars."""

from functools import partial

import networkx as nx
import pytest

import meshmend
from meshmend import Step
from meshmend.emulator import runner
from tests.simulation.checks import check
from tests.simulation.scenarios import generate


def spelled_out(problem):
    return Step(problem.root, problem.default().children)


def bare_tree(problem):
    tree = nx.bfs_tree(problem.graph, problem.root)

    def step(vertex):
        return Step(vertex, map(step, tree[vertex]))

    return step(problem.root)


def a_path_for_each_node(problem):
    paths = []
    for node in problem.available:
        below = []
        for vertex in nx.shortest_path(problem.graph, problem.holders[node], problem.root)[:-1]:
            below = [Step(vertex, below, sends=problem.code.generators[node])]
        paths += below
    return Step(problem.root, paths)


@pytest.mark.parametrize(
    ("planner", "first"), [(spelled_out, 0), (bare_tree, 10), (a_path_for_each_node, 20)]
)
def test_seeded_scenarios_with_a_planner(planner, first, monkeypatch):
    monkeypatch.setattr(meshmend, "run", partial(meshmend.run, planner=planner))
    # The trial run moves no bytes, and the checks would take its stores for wrong ones.
    monkeypatch.setattr(runner, "try_planner", lambda _setup: None)
    results = [check(generate(seed)) for seed in range(first, first + 10)]
    assert "planner" in {each.search for result in results for each in result.operations}
