"""Breadth-first plans against the paper's figures."""

import random
from itertools import pairwise

import numpy as np
import pytest

from meshmend.codes import make_code
from meshmend.codes.custom import from_matrices
from meshmend.nodes.network import Link
from meshmend.nodes.planning.algebra import contributions
from meshmend.nodes.planning.planner import estimate_task
from meshmend.nodes.planning.task import Policy, ShortageError
from meshmend.nodes.planning.time_model import traffic_cost
from meshmend.nodes.planning.view import View
from tests.nodes.planning.support import (
    BINARY_TREE,
    GBIT,
    PATH,
    checked_plan,
    checked_portions,
    edge_loads,
    network_of,
    random_edges,
    repair,
    retrieval,
    unequal_links,
)

PM = make_code("pm-msr", n=7, k=4, d=6)
GPM = make_code("gpm", n=7, k=5, t=3)
MOULIN = make_code("moulin", n=7, k=5, d=6, s=4)
DETERMINANT = make_code("determinant", n=7, k=6, m=3)
MBR = make_code("pm-mbr", n=7, k=5, d=6)
RS = make_code("rs", n=7, k=6)
CLAY = make_code("clay", n=7, k=4, d=5)
STACK = make_code(
    "stack", n=7, k=3, parts=[{"family": "pm-msr", "d": 5}, {"family": "rs", "copies": 2}]
)
TREES = ["bfs", "min-traffic", "min-time"]


def symbols(code, edges, strategy, **task):
    return checked_plan(code, network_of(edges), repair(code, **task), strategy=strategy).symbols


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (RS, [10, 6, 6]),
        (PM, [10, 10, 10]),
        (GPM, [30, 24, 24]),
        (MOULIN, [110, 96, 94]),
        (DETERMINANT, [100, 80, 78]),
        (MBR, [10, 10, 10]),
    ],
    ids=str,
)
def test_the_papers_tree(code, expected):
    assert [symbols(code, BINARY_TREE, strategy) for strategy in ("af", "ip", "rank")] == expected


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (PM, [21, 15, 15, 12, 12]),
        (GPM, [63, 33, 33, 30, 30]),
        (MOULIN, [231, 137, 136, 125, 125]),
        (DETERMINANT, [210, 110, 105, 105, 105]),
        (MBR, [21, 21, 21, 20, 20]),
    ],
    ids=str,
)
def test_a_path(code, expected):
    strategies = ("af", "ip", "rank", "decode", "auto")
    assert [symbols(code, PATH, strategy) for strategy in strategies] == expected


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("af", [10, 10, 10]),
        ("ip", [6, 8, 10]),
        ("rank", [6, 8, 10]),
        ("decode", [4, 8, 12]),
        ("auto", [4, 8, 10]),
    ],
)
def test_partial_repair(strategy, expected):
    assert [symbols(PM, BINARY_TREE, strategy, lost=range(g)) for g in (1, 2, 3)] == expected


@pytest.mark.parametrize("tree", TREES[:2])
@pytest.mark.parametrize(("strategy", "expected"), [("af", 66), ("auto", 39)])
def test_retrieval(strategy, expected, tree):
    network, task = network_of([*BINARY_TREE, (0, 9)]), retrieval(MBR, 9)
    assert checked_plan(MBR, network, task, strategy=strategy, tree=tree).symbols == expected


def test_a_storage_node_collects_from_one_node_fewer():
    plan = checked_plan(MBR, network_of(BINARY_TREE), retrieval(MBR, 0))
    assert (plan.helpers, plan.symbols) == (("1", "2", "3", "4"), 39 - 20)


@pytest.mark.parametrize("tree", TREES)
def test_a_collector_with_a_replica_needs_nobody(tree):
    code = make_code("rs", n=3, k=1)
    plan = checked_plan(code, network_of(PATH), retrieval(code, 0), tree=tree, split=True)
    assert plan.symbols == 0


@pytest.mark.parametrize(("strategy", "first"), [("af", 32), ("ip", 24), ("auto", 24)])
def test_a_stack_asks_least_of_the_slow_link(strategy, first):
    parts = [{"family": "pm-msr", "d": 4, "copies": 8}, {"family": "rs", "copies": 8}]
    code = make_code("stack", n=5, k=3, parts=parts)
    plan = checked_plan(code, unequal_links(), repair(code, columns=10**6), strategy=strategy)
    assert edge_loads(plan) == {("1", "0"): first, ("2", "0"): 8, ("3", "0"): 16, ("4", "1"): 16}


@pytest.mark.parametrize(("strategy", "expected"), [("af", 416), ("ip", 288), ("rank", 288)])
def test_a_stack_on_equal_links_asks_least_of_the_farthest(strategy, expected):
    parts = [{"family": "clay", "d": 6, "copies": 2}, {"family": "rs", "copies": 32}]
    code = make_code("stack", n=7, k=5, parts=parts)
    plan = checked_plan(code, network_of(BINARY_TREE), repair(code), strategy=strategy)
    assert (plan.symbols, edge_loads(plan)["6", "2"]) == (expected, 16)


def test_too_few_helpers_decode_and_too_few_to_decode_are_refused():
    network = network_of(BINARY_TREE)
    plan = checked_plan(PM, network, repair(PM, candidates=[1, 2, 3, 4]), strategy="ip")
    assert (plan.used, plan.fallback) == ("decode", True)
    with pytest.raises(ShortageError, match="3 intact nodes are in reach, and 4 are needed"):
        checked_plan(PM, network, repair(PM, candidates=[1, 2, 3]))


@pytest.mark.parametrize("tree", TREES)
@pytest.mark.parametrize("strategy", ["af", "ip", "rank"])
def test_helpers_that_cannot_repair_fall_back_to_a_decode(strategy, tree):
    useless = np.tile(np.array([[1, 0, 0]], np.uint8), (7, 1, 1))
    code = from_matrices(PM.generators, useless, None, None, 4, 6, PM.field)
    plan = checked_plan(code, network_of(BINARY_TREE), repair(code), strategy=strategy, tree=tree)
    assert (plan.used, plan.fallback) == ("decode", True)


def test_auto_solves_no_decode_that_cannot_win(monkeypatch):
    contributions.contributions.cache_clear()
    monkeypatch.setattr(contributions, "_decoding", pytest.fail)
    assert symbols(RS, BINARY_TREE, "auto") == 6
    assert symbols(GPM, BINARY_TREE, "auto") == 24


@pytest.mark.parametrize("tree", TREES)
def test_a_chain_deeper_than_the_call_stack(tree):
    code = make_code("rs", n=3, k=2)
    network, task = network_of(list(pairwise(range(1501)))), repair(code, [0, 700, 1500])
    assert checked_plan(code, network, task, tree=tree).symbols == 1500


def random_case(seed):
    rng = random.Random(seed)
    code = rng.choice([RS, PM, GPM, MOULIN, DETERMINANT, MBR, CLAY, STACK])
    size = rng.randint(8, 14)
    prices = rng.choice([[None], [0, 0.1, 0.2, 0.3]])
    links = {
        edge: Link(rng.choice([1, 2, 5]) * GBIT, rng.choice([0, 10**6]), rng.choice(prices))
        for a, b in random_edges(rng, size, rng.randint(0, 8))
        for edge in ((a, b), (b, a))
    }
    *holders, outsider = rng.sample(range(size), code.n + 1)
    switches = [v for v in range(size) if v not in (*holders, outsider) and rng.random() < 0.6]
    network = network_of(links, switches, nic_in=rng.choice([None, 2 * GBIT]))
    columns = rng.choice([0, 1, 10**7, 10**7])
    task = rng.choice(
        [
            repair(code, holders, columns=columns),
            repair(code, holders, columns=columns),
            repair(code, holders, lost=range(0, code.l, 2), columns=columns),
            retrieval(code, rng.choice([outsider, holders[0]]), holders, columns=columns),
        ]
    )
    strategy = rng.choice(["af", "ip", "rank", "decode", "auto"])
    return code, network, task, {"strategy": strategy, "relays": rng.choice([None, "forward"])}


@pytest.mark.parametrize("seed", range(60))
def test_every_search_restores_the_rows_and_min_traffic_never_costs_more(seed):
    code, network, task, policy = random_case(seed)
    plans = {tree: checked_plan(code, network, task, tree=tree, **policy) for tree in TREES}
    assert traffic_cost(network, plans["min-traffic"].steps) <= traffic_cost(
        network, plans["bfs"].steps
    )
    checked_portions(code, network, task, split=True, **policy)
    for tree, plan in plans.items():
        estimate = estimate_task(code, View(network, task.root), task, Policy(tree=tree, **policy))
        if estimate.exact:
            assert (estimate.symbols, estimate.cost) == (
                plan.symbols,
                traffic_cost(network, plan.steps),
            )


def test_an_estimate_needs_only_the_rank_profile():
    view = View(network_of(BINARY_TREE), "0")
    estimates = [estimate_task(code, view, repair(code), Policy()) for code in (GPM, MOULIN)]
    assert [(one.symbols, one.exact) for one in estimates] == [(24, True), (94, False)]
