"""`meshmend durability` and `advise` on the scenario `cluster`, beside the recovery of its host.

Disks, hosts and racks fail there. The advice gets no code, so it tries the whole menu.
"""

import json
from collections.abc import Iterator

from benchmarks.commands import MESHMEND, measure_run
from benchmarks.harness import BenchmarkError, Row, measure_process

PEER = "a host's recovery"


def run() -> Iterator[Row]:
    host, operation = measure_run("cluster")
    cost = measure_process([MESHMEND, "durability", "cluster", "--json"])
    found = json.loads(cost.stdout)
    if found["rebuild_seconds"].keys() != {"disk", "host", "rack"}:
        raise BenchmarkError("the cluster's disks, hosts and racks should all fail")
    yield Row("durability of the cluster", PEER, cost.cpu_s, host.cpu_s, "CPU s", at_most=6)

    cost = measure_process([MESHMEND, "advise", "cluster", "--set", "code={}", "--json"])
    ranking = json.loads(cost.stdout)["ranking"]
    if {choice["survives"] for choice in ranking} != {"rack"}:
        raise BenchmarkError("some of the advice does not survive a rack")
    yield Row(
        f"advice among {len(ranking)} codes", PEER, cost.cpu_s, host.cpu_s, "CPU s", at_most=6
    )

    (own,) = (choice for choice in ranking if choice["label"] == found["label"])
    hours = own["seconds"]["mean"] / 3600, operation["seconds"] / 3600
    limits = {"at_least": 0.9, "at_most": 1.1}
    yield Row("the advice's estimate of a host", "the emulator", *hours, "simulated h", **limits)
    nines = own["nines"], found["nines"]
    yield Row("its nines", "meshmend durability", *nines, "nines", at_least=0.97, at_most=1.03)
