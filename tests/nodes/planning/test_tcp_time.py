"""Plans under TCP, judged by closed forms and in the simulator."""

import random

import pytest

import meshmend
from meshmend.emulator.hardware.connection import Connection
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.nodes.network import Tcp, framed
from meshmend.nodes.planning.tcp_time import Windows
from meshmend.nodes.planning.time_model import Schedule, StepSize, Transfer
from tests.nodes.planning.test_simulated import random_scenario, seconds

MIB = 2**20


@pytest.mark.parametrize(
    ("busy", "cap", "expected"),
    [
        (10, 1000, 10),
        (11, 1000, 101),
        (70, 1000, 240),  # 10, 20, 40
        (1000, 1000, 1250),  # 10, 20, 40, 80, and then the link is full
        (95, 25, 415),  # 10, 20, 25, 25, 15
    ],
)
def test_each_window_leaves_a_round_trip_after_the_last(busy, cap, expected):
    assert Windows(10, cap, round_trip_ns=100).sending_ns(busy) == expected


@pytest.mark.parametrize("before", [0, 4000, 12_000, 20_000, 65_536, 200_000, 10**6])
def test_earlier_work_opens_the_window_as_far_as_on_the_wire(before):
    tcp = Tcp(MIB, 14_480, round_trip_ns=10**8)
    connection = Connection(tcp, 1.0)
    connection.send(before, 0)
    later = connection.send(500_000, 10**10)
    windows = Windows(framed(14_480), framed(MIB), tcp.round_trip_ns)
    assert windows.sending_ns(500_000, before_ns=before) == later.end_ns - later.start_ns


def copy(links, size, **transport):
    """Vertex 0 is repaired from its copy on vertex 1. A link is its ends, Mbit/s and ms."""
    listed = [
        {"from": a, "to": b, "bandwidth": f"{rate} Mbit/s", "latency": f"{ms} ms"}
        for a, b, rate, ms in links
    ]
    return {
        "topology": {"links": listed},
        "code": {"family": "rs", "n": 2, "k": 1},
        "data": {"size": size, "payload": "none"},
        "placement": {"vertices": [0, 1]},
        "repair": {},
        "transport": {"model": "tcp"} | transport,
    }


@pytest.mark.parametrize("start", ["cold", "warm"])
@pytest.mark.parametrize("window", ["16 KiB", "4 MiB"])
@pytest.mark.parametrize("size", [50_000, 8 * MIB])
@pytest.mark.parametrize(("near", "far"), [((100, 1), (2500, 50)), ((2500, 50), (100, 1))])
def test_the_time_of_a_chain_is_foreseen(start, window, size, near, far):
    scenario = copy([(0, 2, *near), (2, 1, *far)], size, start=start, window=window)
    steps = [StepSize(vertex, at - 1, 1, 0, 0) for at, vertex in enumerate("021")]
    network = prepare(read_source(scenario)).config.network
    foreseen = Schedule(network, [Transfer(steps, size, 65536)]).expected_seconds()
    assert foreseen == pytest.approx(seconds(scenario), rel=0.03)


@pytest.mark.parametrize(
    ("transport", "hops"),
    [
        ({"model": "ideal"}, 1),
        ({"start": "warm"}, 1),
        ({"start": "cold"}, 4),
        ({"start": "warm", "window": "64 KiB"}, 4),
    ],
)
def test_min_time_takes_short_links_where_round_trips_count(transport, hops):
    detour = [(a, b, 1000, 12) for a, b in ((0, 2), (2, 3), (3, 4), (4, 1))]
    scenario = copy([(0, 1, 1000, 40), *detour], 3 * MIB, **transport)
    (done,) = meshmend.run(scenario | {"repair": {"tree": "min-time"}}).operations
    assert done.symbols == hops


def test_a_split_adds_the_windows_of_two_routes():
    routes = [(a, b, 10_000, 20) for a, b in ((0, 2), (2, 1), (0, 3), (3, 1))]
    scenario = copy(routes, 16 * MIB, start="warm", window="128 KiB")
    assert seconds(scenario, split=True) == pytest.approx(seconds(scenario) / 2, rel=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_min_time_and_split_never_lose_time(seed):
    scenario, rng = random_scenario(seed), random.Random(-seed)
    latencies = rng.choice([[1], [0.1, 2, 10], [3, 8, 20, 50]])
    for link in scenario["topology"]["links"]:
        link["latency"] = f"{rng.choice(latencies)} ms"
    scenario["transport"] = {"model": "tcp", "window": rng.choice(["16 KiB", "256 KiB", "4 MiB"])}
    bfs = seconds(scenario)
    assert max(seconds(scenario, tree="min-time"), seconds(scenario, split=True)) <= bfs
