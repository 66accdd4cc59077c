"""Cases whose best answer is known without the adviser."""

import random
from collections import Counter
from itertools import combinations, permutations
from pathlib import Path

import networkx as nx
import pytest

from meshmend.emulator.advice import shortlist

SIZE = 5040
PRICES = Path(__file__).resolve().parents[4] / "shared/topologies/skyplane_aws_transfer_costs.csv"


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(shortlist, "_MOST_TRIES", 30)


def links(edges, **keys):
    return [{"from": str(a), "to": str(b), **keys} for a, b in edges]


def by_label(advice):
    return {choice["label"]: choice for choice in advice["ranking"] if not choice["yours"]}


def may_win(advice):
    return [choice for choice in advice["ranking"] if choice["within_limit"]]


def traffic_on_tree(tree, holders, *, k, d):
    """Mean bytes of an MSR repair from the d nearest: an edge carries min(l, e * beta)."""
    total = 0
    for root in holders:
        routes = nx.shortest_path(tree, root)
        helpers = sorted(set(holders) - {root}, key=lambda v: (len(routes[v]), v))[:d]
        behind = Counter(vertex for helper in helpers for vertex in routes[helper][1:])
        total += sum(min(1, e / (d - k + 1)) for e in behind.values())
    return total / len(holders) * SIZE / k


def test_on_a_complete_graph_the_largest_degree_wins(advise):
    advice = advise("complete:6", {"n": 6, "k": 3}, "--json")
    winner = advice["ranking"][0]
    assert (advice["format"], advice["max_overhead"], advice["rs_wins"]) == (1, 2, False)
    assert (winner["label"], winner["verified"]) == ("pm-msr d=5", True)
    # The cut-set bound at minimum storage: d / (k (d-k+1)) of the data.
    assert winner["payload_bytes"]["mean"] == winner["payload_bytes"]["worst"] == SIZE * 5 / 9
    assert winner["ratio_to_rs"] == pytest.approx(5 / 9)
    assert by_label(advice)["rs"]["payload_bytes"]["mean"] == SIZE


def test_with_storage_to_spare_minimum_bandwidth_wins(advise):
    winner = advise("complete:5", {"n": 5, "k": 3}, "--max-overhead", 9, "--json")["ranking"][0]
    assert (winner["d"], winner["l"], winner["M"]) == (4, 4, 4 + 3 + 2)
    assert winner["payload_bytes"]["mean"] == SIZE * 4 / 9


def test_a_stack_uses_up_a_limit_that_falls_between_two_codes(advise):
    # For n=3, k=2, RS stores 1.5 and sends 1; the MBR code stores 2 and sends 2/3.
    winner = advise("complete:3", {"n": 3, "k": 2}, "--max-overhead", 1.75, "--json")["ranking"][0]
    assert (winner["code"]["family"], winner["overhead"]) == ("stack", 1.75)
    assert winner["payload_bytes"]["mean"] == SIZE * (1 + 2 / 3) / 2


def test_on_a_path_plain_rs_wins_and_says_so(advise):
    # RS on neighbours sends a whole node over k edges, and no MSR code moves less on a path.
    winner = advise("path:8", {"n": 6, "k": 3}, "--json")["ranking"][0]
    assert (winner["label"], winner["payload_bytes"]["worst"]) == ("rs", SIZE)
    assert "Plain RS wins" in advise("path:5", {"n": 5, "k": 3})


def test_on_a_path_the_best_degree_is_that_of_the_closed_form(advise):
    advice = advise("path:6", {"n": 6, "k": 3}, "--json", repair={"strategy": "ip"})
    path = nx.path_graph(6)
    expected = {d: traffic_on_tree(path, range(6), k=3, d=d) for d in (3, 4, 5)}
    measured = {choice["d"]: choice["payload_bytes"]["mean"] for choice in may_win(advice)}
    assert measured == pytest.approx(expected)
    assert advice["ranking"][0]["d"] == min(expected, key=expected.get)


def test_a_tie_goes_to_plain_rs(advise):
    # With k = 1 every code is replication: a repair moves all the data over one edge at least.
    advice = advise("complete:4", {"n": 4, "k": 1}, "--json")
    assert len(advice["ranking"]) > 1
    assert {choice["payload_bytes"]["mean"] for choice in advice["ranking"]} == {SIZE}
    assert (advice["rs_wins"], advice["ranking"][0]["label"]) == (True, "rs")


@pytest.mark.parametrize(("vertices", "seed"), [(8, 1), (15, 2), (15, 3)])
def test_each_placement_is_the_best_by_brute_force(advise, monkeypatch, vertices, seed):
    monkeypatch.setattr(shortlist, "_MOST_TRIES", 100)  # of 56, or of 3,003
    tree = nx.random_labeled_tree(vertices, seed=seed)
    topology = {"links": links(tree.edges)}
    advice = advise(topology, {"n": 5, "k": 2}, "--json", repair={"strategy": "ip"})
    regenerating = [choice for choice in may_win(advice) if choice["label"] != "hitchhiker"]
    assert {choice["d"] for choice in regenerating} == {2, 3, 4}
    connected = [ones for ones in combinations(tree, 5) if nx.is_connected(tree.subgraph(ones))]
    for choice in regenerating:
        # On a tree, a gap between two nodes only adds edges; the small case checks that too.
        every = connected if vertices > 8 else combinations(tree, 5)
        best = min(traffic_on_tree(tree, holders, k=2, d=choice["d"]) for holders in every)
        assert choice["payload_bytes"]["mean"] == pytest.approx(best)


@pytest.mark.parametrize(
    ("goal", "measure", "bad", "good"),
    [
        ("traffic", "cost", {"cost": 9.0}, {"cost": 1.0}),
        ("time", "seconds", {"latency": "50 ms"}, {"latency": "1 ms"}),
    ],
)
def test_prices_and_delays_outweigh_hops(advise, goal, measure, bad, good):
    triangle, path = ["ab", "bc", "ca", "cx"], ["xy", "yz"]
    topology = {"links": links(triangle, **bad) + links(path, **good)}
    advice = advise(topology, {"n": 3, "k": 2}, "--goal", goal, "--json")
    assert advice["measure"] == measure
    assert sorted(advice["ranking"][0]["placement"]) == ["x", "y", "z"]


def test_a_stack_of_two_degrees_wins_on_time_where_links_differ(advise):
    # Each node of a 4-clique has two links of speed 2 and one of speed 1. With k = 2, degrees 2
    # and 3 both take l/2. A third of the data at degree 2 sends 2l/3, 2l/3 and l/3: time l/3.
    fast = links(["01", "12", "23", "30"], bandwidth="2 Mbit/s")
    topology = {"latency": "1 us", "links": fast + links(["02", "13"], bandwidth="1 Mbit/s")}
    tables = {"data": {"size": 600_000}, "repair": {"slice": "16 KiB", "tree": "min-time"}}
    advice = advise(topology, {"n": 4, "k": 2}, "--goal", "time", "--json", **tables)
    winner, node_bits = advice["ranking"][0], 300_000 * 8
    assert winner["code"]["family"] == "stack"
    assert winner["seconds"]["mean"] == pytest.approx(node_bits / 3e6, rel=0.02)
    assert by_label(advice)["rs"]["seconds"]["mean"] == pytest.approx(node_bits / 2e6, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_where_prices_differ_by_direction_the_placement_is_the_best_by_brute_force(
    advise, monkeypatch, tmp_path, seed
):
    monkeypatch.setattr(shortlist, "_MOST_TRIES", 40)  # of 1,001
    draw = random.Random(seed)
    sending = [draw.choice([1, 2, 8]) for _ in range(14)]
    price = {(a, b): sending[a] + draw.random() for a, b in permutations(range(14), 2)}
    rows = (f"{a},{b},{cost}" for (a, b), cost in price.items())
    (tmp_path / "prices.csv").write_text("\n".join(["from,to,cost", *rows]))
    advice = advise("prices.csv", {"n": 4, "k": 3}, "--json", repair={"tree": "bfs"})
    placed = advice["ranking"][0]["placement"]
    # Every node helps every other, over the link between them.
    best = min(combinations(range(14), 4), key=lambda x: sum(map(price.get, permutations(x, 2))))
    assert sorted(map(int, placed)) == list(best)


@pytest.mark.skipif(not PRICES.exists(), reason="the public files are not here")
@pytest.mark.parametrize("seed", range(1, 6))
def test_on_the_prices_of_aws_every_seed_finds_the_cheapest(advise, monkeypatch, tmp_path, seed):
    monkeypatch.setattr(shortlist, "_MOST_TRIES", 4)  # benchmarks/advise.py has the whole search
    rows = PRICES.read_text().splitlines()
    kept = (row for row in rows if "internet" not in row and "us-gov-east-1" not in row)
    (tmp_path / "aws.csv").write_text("\n".join(kept))
    tables = {"data": {"size": "6 GB"}, "repair": {"slice": "100 MB", "tree": "bfs"}, "seed": seed}
    topology = {"source": "aws.csv", "cost_unit": "GB"}
    advice = advise(topology, {"n": 9, "k": 6}, "--max-message", 162, "--json", **tables)
    # Eight helpers send 1/3 GB each at 0.02, and the two regions in the east of the US pay half.
    assert advice["ranking"][0]["label"] == "clay d=8"
    assert advice["ranking"][0]["cost"]["mean"] == pytest.approx(0.02 * 71 / 9 / 3, rel=1e-3)
    assert advice["ranking"][0]["cost_per_tb"] == pytest.approx(20 * 71 / 9 / 3, rel=1e-3)


def test_a_code_past_the_size_limits_is_weighed_with_lengths_only(advise, monkeypatch):
    monkeypatch.setattr(shortlist, "FINALISTS", 1)
    tables = {"data": {"size": 17 * 3**7}, "repair": {"tree": "bfs"}}
    advice = advise("complete:20", {"n": 20, "k": 17}, "--json", **tables)
    winner = advice["ranking"][0]
    assert (winner["label"], winner["l"], winner["verified"]) == ("clay d=19", 3**7, None)
    assert winner["payload_per_byte"] == pytest.approx(19 / 3)


@pytest.mark.parametrize(
    ("repair", "tree", "price"), [({}, "min-traffic", 8 / 3), ({"tree": "bfs"}, "bfs", 8)]
)
def test_codes_are_planned_for_the_price_unless_the_scenario_names_a_tree(
    advise, repair, tree, price
):
    # The three repairs pay 1 + 2, 1 + 1 and 1 + 2 by way of b; by hops, a and c pay 1 + 10.
    topology = {"links": links(["ab", "bc"], cost=1.0) + links(["ac"], cost=10.0)}
    tables = {"repair": repair | {"strategy": "af"}, "data": {"size": "1 GB", "payload": "none"}}
    advice = advise(topology, {"n": 3, "k": 2}, "--json", **tables)
    assert advice["tree"] == tree
    assert by_label(advice)["rs"]["cost_per_tb"] == pytest.approx(price * 1e12, rel=0.01)


def test_the_goal_of_time_plans_round_a_slow_link(advise):
    topology = {"links": links(["ab", "bc"], latency="1 ms") + links(["ac"], latency="1 s")}
    advice = advise(topology, {"n": 3, "k": 2}, "--goal", "time", "--json")
    assert advice["tree"] == "min-time"
    assert advice["ranking"][0]["seconds"]["worst"] < 0.01


@pytest.mark.parametrize(("latency", "unbeaten"), [("1 ms", False), ("50 ms", True)])
def test_a_code_that_is_only_quicker_is_unbeaten(advise, latency, unbeaten):
    # RS moves more, but its two helpers never need the last link, which three helpers do.
    edges = links(["01", "02", "03", "12", "13"], latency="1 ms") + links(["23"], latency=latency)
    tables = {"durability": {"disk_rebuild": "1 day"}, "repair": {"tree": "bfs"}}
    choices = by_label(advise({"links": edges}, {"n": 4, "k": 2}, "--json", **tables))
    plain, regenerating = choices["rs"], choices["pm-msr d=3"]
    assert plain["nines"] == regenerating["nines"]
    assert plain["payload_per_byte"] > regenerating["payload_per_byte"]
    assert (plain["unbeaten"], regenerating["unbeaten"]) == (unbeaten, True)
