"""Short ways for tests to load a topology."""

from pathlib import Path

import msgspec

from meshmend.emulator.topology.load import load_topology
from meshmend.emulator.topology.settings import TopologySettings

MS = 1_000_000


def load(source=None, *, seed=1, **table):
    settings = msgspec.convert({"source": source, **table}, TopologySettings)
    return load_topology(settings, base=Path(), seed=seed)


def counts(topology):
    network = topology.network
    return len(network.vertices), network.edge_count, len(network.components)


def figures(topology, start, end):
    link = topology.network.links[start][end]
    return link.bits_per_second, link.latency_ns


def contents(topology):
    return topology.network.vertices, topology.network.links, topology.geographic


def warned(topology, words):
    return any(words in warning for warning in topology.warnings)
