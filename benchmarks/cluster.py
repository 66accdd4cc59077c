"""Recovery on the scenario `cluster`, in both engines: a host against SimGrid, and larger ones.

SimGrid gets the very transfers that our run planned: one flow from each helper's disk to the new
home, over the same links. Our time also has the placement, the planning and the counting.

SimGrid works each time that a flow ends, and flows of one size end together. So it is timed twice:
with our sizes, and with each size up to 1% smaller, as in a cluster whose stripes differ.
"""

import json
import operator
import random
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.commands import MESHMEND, MIB, measure_run
from benchmarks.harness import BenchmarkError, Row, measure_process, time_pair
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.nodes.config import Config
from meshmend.nodes.interface import Assignment
from meshmend.nodes.jobs import Repair
from meshmend.nodes.planning import view
from meshmend.nodes.planning.search import exact
from meshmend.nodes.planning.task import Load
from meshmend.nodes.root.beliefs import first_plans
from meshmend.nodes.stripe import Loss

SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's python3-simgrid is built for this one
SURVIVING_DISKS = 11 * 20 * 12  # of a rack's failure
RACK = 'event=[{kind="fail", rack="240"}]'
LARGE = "topology.source=leaf-spine:125,4,20", "data.stripes=200000"
SIMGRID_SCRIPT = Path(__file__).with_name("peers") / "simgrid_flows.py"


def planned_flows(config: Config, plans: list[dict]) -> dict:
    """Each link's and disk's bytes a second, and each flow's bytes and route."""
    network, disks = config.network, config.placement.disks
    rates, flows = {}, []
    for line in plans:
        steps = line["flows"][0]["steps"]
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


def plan_again(config: Config, plans: list[dict], strategy: str, tree: str) -> int:
    """Plan each stripe at its new home, from cold caches. Returns the symbols."""
    policy = replace(config.policy, strategy=strategy, tree=tree)
    config, symbols = replace(config, policy=policy), 0
    exact._remembered.cache_clear()
    view._recent_views.cache_clear()
    draw = random.Random(0).random
    links = {link: draw() for link in config.network.directed_links()}
    for line in plans:
        root, holders = line["flows"][0]["steps"][0]["vertex"], config.placement.holders
        moved = [root if name == "0" else name for name in holders(line["stripe"])]
        job = Repair(
            stripe=line["stripe"],
            holders=tuple(moved),
            coordinate=line["coordinate"],
            loss=Loss.whole(config.code),
        )
        load = Load(links, [draw() for _ in moved])
        symbols += first_plans(config, root, Assignment(0, []), job, load)[0].plan.symbols
    return symbols


def planning(config: Config, plans: list[dict]) -> Iterator[Row]:
    for strategy in ("af", "auto"):
        pair = (partial(plan_again, config, plans, strategy, t) for t in ("min-traffic", "bfs"))
        each_ms = (1e3 * total / len(plans) for total in time_pair(*pair, operator.le, repeats=2))
        yield Row(f"min-traffic for a stripe, under {strategy}", "bfs", *each_ms, "ms", at_most=5)


def run() -> Iterator[Row]:
    if subprocess.run([SYSTEM_PYTHON, "-c", "import simgrid"], capture_output=True).returncode:
        raise BenchmarkError("SimGrid is missing; apt-get install python3-simgrid")
    with tempfile.TemporaryDirectory() as folder:
        measure_process([MESHMEND, "run", "cluster", "--out", folder])
        with Path(folder, "trace.jsonl").open() as trace:
            plans = [line for line in map(json.loads, trace) if line["event"] == "plan"]
    config = prepare(read_source("cluster")).using("af").config
    yield from planning(config, plans)
    planned = planned_flows(config, plans)
    host, operation = measure_run("cluster")
    work = f"a host's recovery, {operation['stripes']:,} stripes"
    flow = measure_run("cluster", engine="flow")[0]
    yield Row(f"{work}, as flows", "messages", flow.cpu_s, host.cpu_s, "s", at_most=1 / 6)
    large = measure_run("cluster", *LARGE, engine="flow")[0]
    yield Row(
        "a host of 30,000 disks, as flows", "of 2,880", large.cpu_s, flow.cpu_s, "s", at_most=5
    )
    for sizes, spread in (("equal sizes", 0.0), ("sizes within 1%", 0.01)):
        theirs = simgrid_cpu_seconds(planned, spread, operation["seconds"])
        yield Row(work, f"SimGrid, {sizes}", host.cpu_s, theirs, "s", at_most=1 / 3)
        yield Row(f"{work}, as flows", f"SimGrid, {sizes}", flow.cpu_s, theirs, "s", at_most=1 / 2)
    finer = measure_run("cluster", f"repair.slice={operation['slice_bytes'] // 8}")[1]
    hours = operation["seconds"] / 3600, finer["seconds"] / 3600
    yield Row(work, "slices 8 times finer", *hours, "simulated h", at_least=0.95, at_most=1.05)
    rack, operation = measure_run("cluster", RACK)
    work = f"a rack's recovery, {operation['stripes']:,} stripes"
    yield Row(work, "the host's", rack.cpu_s, host.cpu_s, "s", at_most=20)
    flow = measure_run("cluster", RACK, engine="flow")[0]
    yield Row(f"{work}, as flows", "messages", flow.cpu_s, rack.cpu_s, "s", at_most=1 / 20)
    peaks = flow.peak_bytes / MIB, rack.peak_bytes / MIB
    yield Row(f"{work}, as flows, peak", "messages", *peaks, "MiB", at_most=1 / 2)
    moved = sum(operation["disk_read_bytes"].values()) + operation["restored_bytes"]
    mean_load = moved / SURVIVING_DISKS / (config.network.vertices["0"].disk / 8)
    hours = operation["seconds"] / 3600, mean_load / 3600
    yield Row(work, "its mean disk load", *hours, "simulated h", at_most=1.3)
    yield Row(f"{work}, peak", "2 GiB", rack.peak_bytes / MIB, 2048, "MiB", at_most=1)
