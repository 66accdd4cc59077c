"""Data messages a second on a chain, against ns.py's packet hops.

Our time is all of `meshmend.run`: the topology, the plan, credit messages and the summary trace.
"""

import tempfile
from functools import partial

import simpy
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.port import Port
from ns.port.wire import Wire

import meshmend
from benchmarks.harness import Row, time_pair

SLICE_BYTES, BITS_PER_SECOND, LATENCY_S = 65536, 1e9, 0.001
SHORT, LONG = (100, 1000), (10_000, 100)  # vertices, and slices


def our_chain(vertices: int, slices: int) -> int:
    scenario = {
        "topology": {"source": f"path:{vertices}"},
        "code": {"family": "rs", "n": 2, "k": 1},
        "data": {"size": slices * SLICE_BYTES, "payload": "none"},
        "placement": {"vertices": [0, vertices - 1]},
        "trace": {"level": "summary"},
    }
    with tempfile.TemporaryDirectory() as folder:
        return meshmend.run(scenario, out=folder).operations[0].payload_bytes // SLICE_BYTES


def their_chain(vertices: int, packets: int) -> int:
    env = simpy.Environment()
    gap = 8 * SLICE_BYTES / BITS_PER_SECOND
    source = DistPacketGenerator(
        env, "source", lambda: gap, lambda: SLICE_BYTES, finish=(packets - 0.5) * gap
    )
    last = source
    for _ in range(vertices - 1):
        last.out = port = Port(env, BITS_PER_SECOND)
        port.out = last = Wire(env, lambda: LATENCY_S)
    last.out = sink = PacketSink(env, rec_arrivals=False, rec_waits=False)
    env.run()
    return sum(sink.packets_received.values()) * (vertices - 1)


def rates(vertices: int, slices: int, repeats: int) -> tuple[float, float]:
    hops = (vertices - 1) * slices
    pair = partial(our_chain, vertices, slices), partial(their_chain, vertices, slices)
    ours, theirs = time_pair(*pair, lambda *counts: counts == (hops, hops), repeats)
    return hops / ours, hops / theirs


def run():
    peer, unit = "ns.py's packet hops", "a second"
    short, theirs = rates(*SHORT, repeats=5)
    yield Row("data messages, chain of 100", peer, short, theirs, unit, at_least=2)
    long, theirs = rates(*LONG, repeats=1)
    yield Row("data messages, chain of 10,000", peer, long, theirs, unit)
    yield Row("data messages, chain of 10,000", "our chain of 100", long, short, unit, at_least=0.5)
