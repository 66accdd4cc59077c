"""Recovery on the scenario `cluster`: a host against SimGrid, and a rack against the host.

SimGrid gets the very transfers that our run planned: one flow from each helper's disk to the new
home, over the same links. Our time also has the placement, the planning and the counting.

SimGrid works each time that a flow ends, and flows of one size end together. So it is timed twice:
with our sizes, and with each size up to 1% smaller, as in a cluster whose stripes differ.
"""

import json
import random
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import MESHMEND, MIB, measure_run
from benchmarks.harness import BenchmarkError, Row, measure_process
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source

SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's python3-simgrid is built for this one
SIMGRID_SCRIPT = Path(__file__).with_name("peers") / "simgrid_flows.py"


def planned_flows(trace: Path) -> dict:
    """Each link's and disk's bytes a second, and each flow's bytes and route."""
    config = prepare(read_source("cluster")).config
    network, disks = config.network, config.placement.disks
    rates, flows = {}, []
    for line in map(json.loads, trace.read_text().splitlines()):
        steps = line["flows"][0]["steps"] if line["event"] == "plan" else []
        for step in (step for step in steps if step["helps"]):
            vertex = step["vertex"]
            route = [f"disk {disks[line['stripe'], step['nodes'][0]]} of {vertex}"]
            rates[route[0]] = network.vertices[vertex].disk / 8
            while step["parent"] is not None:
                step = steps[step["parent"]]
                route.append(f"{vertex} to {step['vertex']}")
                rates[route[-1]] = network.links[vertex][step["vertex"]].bits_per_second / 8
                vertex = step["vertex"]
            flows.append({"bytes": config.columns, "route": route, "to": vertex})
    return {"rates": rates, "flows": flows}


def simgrid_cpu_seconds(planned: dict, size_spread: float, our_seconds: float) -> float:
    draw = random.Random(0).random
    flows = [f | {"bytes": int(f["bytes"] * (1 - size_spread * draw()))} for f in planned["flows"]]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "flows.json").write_text(json.dumps(planned | {"flows": flows}))
        cost = measure_process([SYSTEM_PYTHON, SIMGRID_SCRIPT, Path(folder, "flows.json")])
    # It shares rates fairly where we queue, and it leaves out the writes.
    if not 0.9 < float(cost.stdout) / our_seconds < 1.1:
        raise BenchmarkError(f"SimGrid's recovery took {cost.stdout} s, and ours {our_seconds} s")
    return cost.cpu_s


def run() -> Iterator[Row]:
    if subprocess.run([SYSTEM_PYTHON, "-c", "import simgrid"], capture_output=True).returncode:
        raise BenchmarkError("SimGrid is missing; apt-get install python3-simgrid")
    with tempfile.TemporaryDirectory() as folder:
        measure_process([MESHMEND, "run", "cluster", "--out", folder])
        planned = planned_flows(Path(folder, "trace.jsonl"))
    host, operation = measure_run("cluster")
    work = f"a host's recovery, {operation['stripes']:,} stripes"
    for sizes, spread in (("equal sizes", 0.0), ("sizes within 1%", 0.01)):
        theirs = simgrid_cpu_seconds(planned, spread, operation["seconds"])
        yield Row(work, f"SimGrid, {sizes}", host.cpu_s, theirs, "s", at_most=1 / 3)
    rack, operation = measure_run("cluster", 'event=[{kind="fail", rack="240"}]')
    work = f"a rack's recovery, {operation['stripes']:,} stripes"
    yield Row(work, "the host's", rack.cpu_s, host.cpu_s, "s", at_most=20)
    yield Row(f"{work}, peak", "2 GiB", rack.peak_bytes / MIB, 2048, "MiB", at_most=1)
