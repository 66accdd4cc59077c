"""In the simulation, a vertex is a SimPy process, and nothing reaches its node by another way."""

from collections import defaultdict
from typing import get_args

import meshmend
from meshmend.emulator.engines.driver import DriverInput
from meshmend.emulator.engines.sim.host import Host
from meshmend.nodes.interface import BytesArrived, HardwareDone
from tests.simulation.scenarios import generate

SEEDS = range(6, 11)  # between them, these have every kind of input


def test_every_input_passes_through_the_process_of_its_vertex(monkeypatch):
    processes, kinds, handle = defaultdict(set), set(), Host.handle

    def watched(host, told, *rest):
        processes[host].add(host._env.active_process)
        kinds.add(type(told))
        handle(host, told, *rest)

    monkeypatch.setattr(Host, "handle", watched)
    for seed in SEEDS:
        meshmend.run(generate(seed))

    # The driver itself makes these two, from a noisy packet and from a timer.
    assert kinds == set(get_args(DriverInput)) - {BytesArrived, HardwareDone}
    assert all(len(own) == 1 and None not in own for own in processes.values())
    assert len(set.union(*processes.values())) == len(processes)
