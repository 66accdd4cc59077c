import logging
from functools import partial

import pytest

import meshmend


# It must not outlive these tests: its threads' buffers would count in tests that trace memory.
@pytest.fixture(scope="module")
def scheduler():
    """A cluster of threads, which spares most tests the start of a process."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def sweep(scheduler):
    return partial(meshmend.sweep, scheduler=scheduler)


@pytest.fixture
def scenario():
    """Makes a small scenario with these axes."""

    def make(axes, repeats=1, **tables):
        return {
            "topology": {"source": "path:5"},
            "code": {"family": "rs", "n": 5, "k": 4},
            "data": {"size": 400},
            "sweep": {"repeats": repeats, "axes": axes},
        } | tables

    return make


@pytest.fixture
def command(command):
    return partial(command, "sweep")
