"""What the planner promises about time holds in the simulator."""

import random

import pytest

import meshmend
from tests.nodes.planning.support import random_edges

CODES = [
    {"family": "rs", "n": 7, "k": 4},
    {"family": "pm-msr", "n": 7, "k": 3, "d": 5},
    {"family": "pm-mbr", "n": 7, "k": 3, "d": 4},
    {"family": "moulin", "n": 7, "k": 5, "d": 6, "s": 3},
    {"family": "clay", "n": 7, "k": 4, "d": 5},
    {"family": "stack", "n": 7, "k": 3, "parts": [{"family": "pm-msr", "d": 5}, {"family": "rs"}]},
]


def seconds(scenario, **repair):
    (operation,) = meshmend.run(scenario | {"repair": scenario["repair"] | repair}).operations
    assert operation.status == "ok"
    return operation.seconds


def random_scenario(seed):
    rng = random.Random(seed)
    size = rng.randint(7, 14)
    latencies = rng.choice([["0 ms"], ["1 ms"], ["0.01 ms", "0.3 ms", "5 ms"]])
    speeds = rng.choice([[1000], [100, 400, 1000, 2500]])
    links = [
        {
            "from": a,
            "to": b,
            "bandwidth": f"{rng.choice(speeds)} Mbit/s",
            "latency": rng.choice(latencies),
        }
        for a, b in random_edges(rng, size, rng.choice([2, 8, 30]))
    ]
    order = rng.sample(range(size), size)
    caps = {
        cap: f"{rng.choice([300, 1000, 4000])} Mbit/s"
        for cap in ("nic", "disk", "compute")
        if rng.random() < 0.3
    }
    event = rng.choice(
        [
            {"kind": "fail", "node": order[0]},
            {"kind": "fail", "node": order[0]},
            {"kind": "erase", "node": order[0], "rows": [0]},
            {"kind": "retrieve", "via": order[:2]},
        ]
    )
    return {
        "topology": {"links": links, "switches": order[7 : rng.randint(7, size)], **caps},
        "code": rng.choice(CODES),
        "data": {"size": rng.choice([1000, 300_000, 3_000_000, 30_000_000]), "payload": "none"},
        "placement": {"vertices": order[:7]},
        "repair": {"strategy": rng.choice(["af", "ip", "rank", "decode", "auto"])},
        "trace": {"level": "summary"},
        "event": [event],
    }


@pytest.mark.parametrize("seed", range(25))
def test_min_time_and_split_never_lose_time(seed):
    scenario = random_scenario(seed)
    bfs = seconds(scenario)
    assert seconds(scenario, tree="min-time") <= bfs
    assert seconds(scenario, split=True) <= bfs


@pytest.mark.parametrize(
    ("seed", "size", "caps"),
    [(974, 10**7, {"nic": "300 Mbit/s"}), (1516, 3 * 10**6, {}), (1549, 3 * 10**6, {})],
)
def test_a_gain_that_a_long_links_burst_would_undo_is_not_taken(seed, size, caps):
    scenario = random_scenario(seed)
    scenario["data"]["size"] = size
    scenario["topology"] |= caps
    assert max(seconds(scenario, tree="min-time"), seconds(scenario, split=True)) <= seconds(
        scenario
    )


def test_min_time_pipelines_a_repair_through_capped_interfaces():
    scenario = {
        "topology": {"source": "complete:14", "nic": "1 Gbit/s"},
        "code": {"family": "rs", "n": 14, "k": 10},
        "data": {"size": "640 MiB", "payload": "none"},
        "repair": {"tree": "min-time"},
        "trace": {"level": "summary"},
    }
    assert seconds(scenario) < 1.1 * 64 * 2**20 * 8 / 1e9


def unequal_links(code, mbit, latency):
    """Returns the scenario with nodes of 12 MiB, and the seconds in the example's unit of time."""
    speeds = {(1, 0): 3, (2, 0): 1, (3, 0): 2, (4, 1): 2}
    links = [
        {"from": a, "to": b, "bandwidth": f"{x * mbit} Mbit/s"} for (a, b), x in speeds.items()
    ]
    scenario = {
        "topology": {"links": links, "latency": latency},
        "code": {"n": 5, "k": 3, **code},
        "data": {"size": "36 MiB", "payload": "none"},
        "placement": {"vertices": list(range(5))},
        "repair": {"strategy": "ip"},
        "trace": {"level": "summary"},
    }
    return scenario, 2**19 * 8 / (mbit * 1e6)


@pytest.mark.parametrize(("mbit", "latency"), [(1, "1 ms"), (100, "1 ms"), (1000, "0 ms")])
def test_split_and_stack_take_8_where_one_plan_takes_12(mbit, latency):
    uniform, unit = unequal_links({"family": "pm-msr", "d": 4}, mbit, latency)
    parts = [{"family": "pm-msr", "d": 4}, {"family": "rs"}]
    stack, _ = unequal_links({"family": "stack", "parts": parts}, mbit, latency)
    times = [seconds(uniform), seconds(uniform, split=True), seconds(stack)]
    assert times == pytest.approx([12 * unit, 8 * unit, 8 * unit], rel=0.05)


def test_the_shipped_scenario_restores_its_bytes_in_the_time_that_it_states():
    (operation,) = meshmend.run("unequal-links").operations
    assert operation.verified
    assert operation.seconds == pytest.approx(2 / 3 * 8 * 2**20 * 8 / 100e6, rel=0.05)
