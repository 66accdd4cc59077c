"""The dispatcher against a stand-in for Dask, in which a batch takes no time."""

import pickle
from concurrent.futures import Future

from distributed import KilledWorker

from meshmend.emulator.sweeps.cluster.client import Cluster
from meshmend.emulator.sweeps.cluster.dispatch import BatchDispatcher
from meshmend.emulator.sweeps.grid.cells import read_grid
from meshmend.emulator.sweeps.versions import installed_versions


class OneWorker:
    """It dies of the seed `deadly`, and as in Dask, all that it holds then shares the blame."""

    status = "running"

    def __init__(self, deadly=None):
        self.deadly = deadly
        self.batches = 0
        self.held = {}

    def submit(self, _function, _release, tables, _aliases, *, pure):
        self.batches += 1
        future = Future()
        self.held[future] = [table["seed"] for table in pickle.loads(tables)[0]]
        future.result = lambda timeout: self.answer(future)
        future.set_result(None)
        return future

    def answer(self, future):
        if any(self.deadly in seeds for seeds in self.held.values() if seeds):
            self.held = dict.fromkeys(self.held)
        if (seeds := self.held.pop(future)) is None:
            raise KilledWorker("batch", None, 3)
        return {"outcomes": seeds, "seconds": len(seeds) / 100, "versions": installed_versions()}


def outcomes(client, scenario, tmp_path, count):
    grid = read_grid(scenario({"seed": range(count)}), {}, tmp_path)
    dispatcher = BatchDispatcher(Cluster(client, 1, lambda: 0), grid, grid.runs(), count)
    return sorted((run.first_row, x) for batch in dispatcher.outcomes() for run, x in batch)


def test_quick_runs_travel_in_batches(scenario, tmp_path):
    client = OneWorker()
    assert outcomes(client, scenario, tmp_path, 2000) == [(seed, seed) for seed in range(2000)]
    assert client.batches < 2000 / 25


def test_only_the_run_that_kills_workers_is_blamed(scenario, tmp_path):
    found = outcomes(OneWorker(deadly=40), scenario, tmp_path, 100)
    assert "died" in found.pop(40)[1]
    assert found == [(seed, seed) for seed in range(100) if seed != 40]
