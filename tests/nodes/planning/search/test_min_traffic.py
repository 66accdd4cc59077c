import random
from itertools import combinations, pairwise, product

import pytest

from meshmend.codes import make_code
from meshmend.nodes.network import Link
from meshmend.nodes.planning.search import min_traffic
from meshmend.nodes.planning.time_model import traffic_cost
from tests.nodes.planning.support import (
    GBIT,
    checked_plan,
    edge_loads,
    network_of,
    random_edges,
    repair,
)


def best(code, network, task=None, **policy):
    return checked_plan(code, network, task or repair(code), tree="min-traffic", **policy)


def brute_force(network, task, teams, load):
    """The least (price, symbols) over every team, and every next vertex for each that combines.

    On the way to that next vertex a stream takes the cheapest route, and nobody combines it.
    """
    names = list(network.vertices)
    far = (10**9, 0)
    apart = {(a, b): far for a in names for b in names}
    apart |= {edge: (link.cost or 0, 1) for edge, link in network.directed_links().items()}
    for via, a, b in product(names, repeat=3):
        apart[a, b] = min(
            apart[a, b], tuple(map(sum, zip(apart[a, via], apart[via, b], strict=True)))
        )
    hosts = [name for name in names if not network.vertices[name].switch and name != task.root]
    least = far
    for choice in product([task.root, *hosts], repeat=len(hosts)):
        following = dict(zip(hosts, choice, strict=True))
        climbs = {}
        for host in hosts:
            climb = [host]
            while following[climb[-1]] not in (task.root, *climb):
                climb.append(following[climb[-1]])
            climbs[host] = climb
        if any(following[climb[-1]] != task.root for climb in climbs.values()):
            continue
        for team in teams:
            behind = [sum(host in climbs[helper] for helper in team) for host in hosts]
            legs = [(load(e), apart[v, following[v]]) for v, e in zip(hosts, behind, strict=True)]
            least = min(least, tuple(sum(rows * leg[i] for rows, leg in legs) for i in (0, 1)))
    return least


@pytest.mark.parametrize("seed", range(40))
def test_the_search_equals_brute_force(seed):
    rng = random.Random(seed)
    code = rng.choice(
        [
            make_code("rs", n=5, k=3),
            make_code("rs", n=4, k=3),
            make_code("pm-msr", n=5, k=3, d=4),
            make_code("clay", n=5, k=2, d=3),
            make_code("clay", n=6, k=3, d=4),
        ]
    )
    size, prices = rng.randint(6, 11), rng.choice([[None], [0], [0, 1, 2, 7]])
    links = {
        edge: Link(GBIT, 0, rng.choice(prices))
        for a, b in random_edges(rng, size, rng.randint(0, 6))
        for edge in ((a, b), (b, a))
    }
    shuffled = rng.sample(range(size), size)
    network, task = network_of(links, shuffled[6:]), repair(code, shuffled[: code.n])
    strategy = rng.choice(["af", "ip", "ip", "rank", "decode"])
    compulsory = {task.holders[node] for node in code.compulsory_helpers(0)}
    teams = [team for team in combinations(task.holders[1:], code.d) if compulsory <= set(team)]
    if strategy == "decode":
        teams = list(combinations(task.holders[1:], code.k))
    load = {"af": lambda e: e * code.beta, "decode": lambda e: min(e, 1) * code.l}.get(
        strategy, lambda e: min(code.l, e * code.beta)
    )
    plan = best(code, network, task, strategy=strategy)
    price = sum(rows * (network.links[a][b].cost or 0) for (a, b), rows in edge_loads(plan).items())
    assert plan.search == "exact"
    assert (price, plan.symbols) == brute_force(network, task, teams, load)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [({"strategy": "af"}, 20), ({"strategy": "ip"}, 16), ({"relays": "combine"}, 10)],
)
def test_leaf_spine(policy, expected):
    edges = [(host, 128 + host // 16) for host in range(128)]
    network = network_of([*edges, *product(range(128, 136), range(136, 144))], range(128, 144))
    code = make_code("rs", n=9, k=6)
    task = repair(code, [0, 1, 2, 16, 17, 18, 32, 48, 64], candidates=[1, 2, 16, 17, 18, 32])
    plan = best(code, network, task, **policy)
    assert (plan.symbols, plan.search) == (expected, "exact")


def test_streams_detour_to_a_host_that_stores_nothing():
    # The root and three helpers are each three hops from switch 10, which has the idle host 4.
    spokes = [edge for v in range(4) for edge in pairwise([v, 20 + v, 30 + v, 10])]
    network = network_of([*spokes, (4, 10)], range(10, 40))
    plan = best(make_code("rs", n=4, k=3), network)
    loads = edge_loads(plan)
    assert (loads["10", "4"], loads["4", "10"], plan.symbols) == (3, 1, 16)


def test_equal_prices_tie_despite_rounding_and_the_shorter_way_wins():
    prices = {(1, 2): 0.1, (2, 0): 0.7, (1, 0): 0.8}
    assert prices[1, 2] + prices[2, 0] < prices[1, 0]
    network = network_of({edge: Link(GBIT, 0, price) for edge, price in prices.items()})
    plan = best(make_code("rs", n=2, k=1), network)
    assert (plan.symbols, traffic_cost(network, plan.steps)) == (1, 0.8)


def test_a_stack_gives_its_small_share_to_the_dear_link():
    prices = {(1, 0): 9, (2, 0): 1, (3, 0): 1, (4, 0): 1}
    network = network_of({edge: Link(GBIT, 0, price) for edge, price in prices.items()})
    parts = [{"family": "pm-msr", "d": 4}, {"family": "rs"}]
    plan = best(make_code("stack", n=5, k=3, parts=parts), network, strategy="ip")
    assert (plan.helpers[-1], traffic_cost(network, plan.steps), plan.search) == (
        "1",
        15,
        "heuristic",
    )


def test_fourteen_candidates_are_exact_and_more_are_not():
    network = network_of(random_edges(random.Random(1), 30, 15))
    plans = [best(make_code("rs", n=n, k=6), network) for n in (15, 16)]
    assert [plan.search for plan in plans] == ["exact", "heuristic"]


def test_the_heuristic_stays_near_the_optimum(monkeypatch):
    code, cases = make_code("pm-msr", n=10, k=4, d=6), []
    for seed in range(12):
        rng = random.Random(seed)
        network = network_of(random_edges(rng, 40, 20))
        cases.append((network, repair(code, rng.sample(range(40), code.n))))
    optimum = [best(code, *case, strategy="ip").symbols for case in cases]
    monkeypatch.setattr(min_traffic, "MOST_EXACT_CANDIDATES", 0)
    found = [best(code, *case, strategy="ip").symbols for case in cases]
    nearest = [checked_plan(code, *case, strategy="ip").symbols for case in cases]
    assert all(a <= b <= c for a, b, c in zip(optimum, found, nearest, strict=True))
    assert sum(found) <= 1.02 * sum(optimum) < sum(nearest)
