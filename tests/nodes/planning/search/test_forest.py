"""Forests, against known figures, a closed form, the best tree and the floor."""

from itertools import combinations
from random import Random

import networkx as nx
import pytest
from msgspec import structs

import meshmend
from meshmend.codes import make_code
from meshmend.nodes.network import Link
from meshmend.nodes.planning.search import forest, merging
from meshmend.nodes.planning.time_model import traffic_cost
from tests.nodes.planning.support import GBIT, checked_plan, network_of, random_edges, repair
from tests.running import PM_7_4_6, in_order, linked, operations, symbols
from tests.small_codes import DEPLOYED_CODES, SMALL_CODES, connected_links

DETERMINANT = {"family": "determinant", "n": 7, "k": 6, "m": 3}
MOULIN = {"family": "moulin", "n": 7, "k": 5, "d": 6, "s": 4}
FOREST = {"tree": "forest", "floor": True}
RING = [(v, (v + 1) % 7) for v in range(7)]
CODES = [table for table in SMALL_CODES + DEPLOYED_CODES if make_code(**table).M <= 50]


@pytest.mark.parametrize(
    ("graph", "code", "best_tree", "tree_for_each", "floor"),
    [  # from a separate prototype
        ("tree:2,2", DETERMINANT, 78, None, 78),
        ("tree:2,2", MOULIN, 94, None, 94),
        ("tree:2,2", {"family": "gpm", "n": 7, "k": 5, "t": 3}, 24, None, 24),
        ("ring:4", {"family": "determinant", "n": 4, "k": 3, "m": 2}, 7, 6, 6),
        ("ring:7", DETERMINANT, 90, 80, 80),
        ("ring:7", MOULIN, 116, 110, 110),
        ("grid:3,3", DETERMINANT, 82, 75, 74),
        ("grid:3,3", MOULIN, 103, 105, 93.5),
        ("complete:7", PM_7_4_6, 6, None, 6),
        ("star:4", {"family": "rs", "n": 4, "k": 2}, 2, None, 1.5),
    ],
)
def test_known_trees_forests_and_floors(graph, code, best_tree, tree_for_each, floor):
    assert symbols(operations(graph, code, repair={"tree": "min-traffic"})) == [best_tree]
    _, merged = done = operations(graph, code, ["ip", "auto"], repair=FOREST)
    by_ip, by_auto = symbols(done)
    assert (merged.floor, merged.floor_solved) == (floor, True)
    assert floor <= by_auto <= min(best_tree, tree_for_each or best_tree)
    assert (merged.search == "forest") == (by_auto < best_tree)
    if tree_for_each:
        assert by_ip == min(best_tree, tree_for_each)


def test_merging_beats_both_the_best_tree_and_a_tree_for_each_symbol():
    assert symbols(operations("grid:3,3", MOULIN, repair=FOREST)) <= [99]  # they move 103 and 105


@pytest.mark.parametrize("seed", range(8))
def test_a_determinant_code_pays_one_steiner_tree_for_each_set_of_m_helpers(seed):
    random = Random(seed)
    m, graph = random.choice([2, 3]), nx.Graph(random_edges(random, 9, 4))
    code = make_code(family="determinant", n=6, k=5, m=m)
    sides = (side for size in range(9) for side in combinations(range(1, 9), size))
    joined = [set(side) for side in sides if nx.is_connected(graph.subgraph([0, *side]))]
    expected = sum(
        min(len(side) for side in joined if side.issuperset(helpers))
        for helpers in combinations(range(1, 6), m)
    )
    plan = checked_plan(code, network_of(graph.edges), repair(code), strategy="ip", tree="forest")
    assert plan.symbols == expected


@pytest.mark.parametrize("table", CODES, ids=str)
def test_a_forest_lies_between_the_floor_and_the_best_tree(table):
    random, code = Random(str(table)), make_code(**table)
    graph = linked(connected_links(random, code.n + 3))
    rows = random.sample(range(code.l), random.randint(1, code.l))
    events = [{"kind": "fail", "node": 0}, {"kind": "erase", "node": 1, "rows": rows}]
    if code.decodes(range(2, code.n)):
        events.append({"kind": "fail", "node": [0, 1]})
    strategy = random.choice(["auto", "auto", "ip", "rank", "decode"])
    ours, trees = (
        operations(graph, table | {"n": code.n}, strategy, repair=keys, event=events)
        for keys in (FOREST, {"tree": "min-traffic"})
    )
    for done, moved, by_tree in zip(ours, symbols(ours), symbols(trees), strict=True):
        assert max(done.floor - 1e-6, done.bound) <= moved <= by_tree


@pytest.mark.parametrize("seed", range(10))
def test_forests_keep_to_prices_and_to_switches_that_only_forward(seed):
    random = Random(seed)
    code = make_code(family="determinant", n=5, k=4, m=2)
    edges = [(v, (v + 1) % 9) for v in range(9)] + [random.sample(range(9), 2) for _ in range(3)]
    links = {tuple(sorted(edge)): Link(GBIT, 0, cost=random.choice([0, 1, 5])) for edge in edges}
    network, relays = network_of(links, switches=(5, 6, 7)), random.choice([None, "forward"])
    task = repair(code, lost=random.sample(range(code.l), random.randint(4, code.l)))
    ours, theirs = (
        traffic_cost(network, checked_plan(code, network, task, tree=tree, relays=relays).steps)
        for tree in ("forest", "min-traffic")
    )
    assert ours <= theirs


def test_a_dear_link_is_crossed_only_as_much_as_it_must_be():
    code = make_code(**DETERMINANT)
    links = {edge: Link(GBIT, 0, cost=float(0 in edge)) for edge in RING}
    plan = checked_plan(code, network_of(links), repair(code), tree="forest")
    assert traffic_cost(network_of(links), plan.steps) == code.l


def test_with_many_survivors_the_nearest_make_the_forest():
    code = make_code(family="determinant", n=24, k=3, m=2)
    network = network_of([(v, (v + 1) % 24) for v in range(24)])
    # Each pair of helpers that are next to each other or to the root gives a symbol for 2.
    assert checked_plan(code, network, repair(code), tree="forest").symbols == 3 * 2


def test_without_a_budget_the_best_tree_stays(monkeypatch):
    monkeypatch.setattr(forest, "_LISTING_WORK", 0)
    monkeypatch.setattr(merging, "_WORK", 0)
    code = make_code(**DETERMINANT)
    plan = checked_plan(code, network_of(RING), repair(code), tree="forest")
    assert (plan.symbols, plan.search) == (90, "heuristic")


@pytest.mark.parametrize(
    ("tables", "reason", "differences"),
    [
        ({"repair": {"tree": "forest", "strategy": "af"}}, "af combines nothing", {}),
        ({"event": [{"kind": "retrieve", "node": 0}]}, "only repairs have forests", {}),
        (
            {"event": [{"kind": "read", "node": 0, "offset": 0, "size": 9}]},
            "only repairs have",
            {},
        ),
        # This code may have a forest that beats its best tree.
        (
            {"code": {"family": "ye-barg", "n": 7, "k": 4, "d": 6}},
            "128 lost rows|no matrices",
            {"search": "heuristic"},
        ),
    ],
)
def test_where_no_forest_is_sought_a_warning_says_why(tables, reason, differences):
    scenario = in_order("ring:7", PM_7_4_6, repair={"tree": "forest"}) | tables
    scenario["data"]["payload"] = "none"
    result = meshmend.run(scenario)
    (warning,) = [text for text in result.warnings if 'plans as "min-traffic"' in text]
    assert any(part in warning for part in reason.split("|"))
    (as_a_tree,) = meshmend.run(scenario, overrides={"repair.tree": "min-traffic"}).operations
    assert result.operations == (structs.replace(as_a_tree, **differences),)
