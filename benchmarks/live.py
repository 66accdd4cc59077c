"""The live engine: its start-up beside plain processes, and its results beside the simulation's.

`python -m benchmarks.live [SCENARIO...]` prints the comparison alone, a scenario to a line.
"""

import math
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import psutil

from benchmarks.harness import BenchmarkError, Row
from meshmend import InputError, Result
from meshmend.emulator.engines.live.controller.engine import LiveRun, check
from meshmend.emulator.engines.live.controller.startup import choose_participants
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.runner import run_setup
from meshmend.emulator.scenario.data import encode_data
from meshmend.emulator.scenario.events import LinkFault, RetrievalRequest, VertexFault
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.setup import Setup
from meshmend.emulator.scenario.source import read_source, shipped_names
from meshmend.emulator.sweeps.grid.axes import expand, read_axes
from meshmend.nodes.network import Network

NODES = 200
TARGET_SECONDS, TARGET_MIB = 4, 1536
# Slow motion keeps an operation within these, so that links and not processors are the limit.
LEAST_SECONDS = 2
MOST_MESSAGES_A_SECOND = 1000
MOST_BYTES_A_SECOND = 20e6
MOST_NOISY_BYTES_A_SECOND = 2e6

_PLAIN_NODE = """
import asyncio, socket, sys, numpy
listener = socket.create_server(("127.0.0.1", 0))
print(flush=True)
sys.stdin.read()
"""


def small_scenarios() -> list[str]:
    """A live run moves every byte, and the cluster's are petabytes."""
    return [name for name in shipped_names() if not name.startswith(("cluster", "degraded"))]


def run() -> Iterator[Row]:
    (seconds, mib), (plain_seconds, plain_mib) = _start_live(), _start_plain()
    work, peer = f"{NODES} live nodes", "spawned Pythons with numpy and asyncio"
    yield Row(f"{work}, until connected", peer, seconds, plain_seconds, "s")
    yield Row(f"{work}, until connected", "the budget", seconds, TARGET_SECONDS, "s", at_most=1)
    yield Row(f"{work}, summed PSS", peer, mib, plain_mib, "MiB")
    yield Row(f"{work}, summed PSS", "the budget", mib, TARGET_MIB, "MiB", at_most=1)
    for each in compare(small_scenarios()):
        work, peer = f"live {each.name}", "the simulation"
        yield Row(f"{work}, equal payloads", peer, each.equal, each.edges, "edges", at_least=1)
        yield Row(f"{work}, as shipped", peer, *each.shipped, "s")
        yield Row(f"{work}, {each.factor}x slower links", peer, *each.slowed, "s", 0.9, 1.1)


def _start_live() -> tuple[float, float]:
    scenario = {
        "topology": {"source": "grid:10,20"},
        "code": {"family": "rs", "n": NODES, "k": NODES - 1},
        "repair": {"strategy": "ip"},
    }
    setup = prepare(read_source(scenario))
    coded = encode_data(setup.data, setup.config, lambda _size: None)
    journal = Journal(setup.config, None)
    with ExitStack() as stack:
        start = time.perf_counter()
        live = LiveRun(setup, coded, journal, lambda _stripes: None, stack)
        live.start(choose_participants(setup))
        seconds = time.perf_counter() - start
        mib = _children_mib(NODES + 1)
        live.run()
    operations, _health = journal.close()
    if not all(operation.verified for operation in operations):
        raise BenchmarkError(f"the repair on {NODES} live nodes failed")
    return seconds, mib


def _start_plain() -> tuple[float, float]:
    command, pipe = [sys.executable, "-c", _PLAIN_NODE], subprocess.PIPE
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with ExitStack() as stack:
        start = time.perf_counter()
        children = [
            stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment))
            for _ in range(NODES)
        ]
        if not all(child.stdout and child.stdout.readline() for child in children):
            raise BenchmarkError("a plain process did not start")
        return time.perf_counter() - start, _children_mib(NODES)


def _children_mib(expected: int) -> float:
    children = psutil.Process().children(recursive=True)
    if len(children) != expected or sys.platform != "linux":
        raise BenchmarkError(f"PSS takes Linux, and {expected} processes; found {len(children)}")
    return sum(child.memory_full_info().pss for child in children) / 2**20


@dataclass(frozen=True)
class Comparison:
    """Times are (live, simulated), of the operation on which the two differ most."""

    name: str
    edges: int  # that carry payload, counted once for each operation of each strategy
    equal: int  # the fewer of the two runs
    shipped: tuple[float, float]
    factor: int
    slowed: tuple[float, float]


def compare(names: Iterable[str]) -> Iterator[Comparison]:
    for name in names:
        setup = _first_point(name)
        if any(isinstance(event, VertexFault | LinkFault) for event in setup.events):
            continue
        try:
            check(setup)
        except InputError as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
            continue
        events = [
            replace(event, output=None) if isinstance(event, RetrievalRequest) else event
            for event in setup.events
        ]
        setup = replace(setup, events=tuple(events))
        shipped = run_setup(setup, engine="live"), run_setup(setup)
        factor = _slow_motion_factor(shipped[1], noisy=bool(setup.noise))
        slow = _in_slow_motion(setup, factor)
        slowed = run_setup(slow, engine="live"), run_setup(slow)
        edges, equal = min(_count_edges(*shipped), _count_edges(*slowed), key=lambda c: c[1] - c[0])
        yield Comparison(name, edges, equal, _worst_times(*shipped), factor, _worst_times(*slowed))


def _first_point(name: str) -> Setup:
    """The scenario; of a sweep, the first value of each axis."""
    source = read_source(name)
    axes = read_axes(source.table.get("sweep", {}).get("axes", {}))
    firsts = {key: expand(key, values, source.base)[0] for key, values in axes.items()}
    return prepare(source.overridden(firsts))


def _slow_motion_factor(simulated: Result, *, noisy: bool) -> int:
    rate = MOST_NOISY_BYTES_A_SECOND if noisy else MOST_BYTES_A_SECOND
    return max(
        math.ceil(
            max(LEAST_SECONDS, each.messages / MOST_MESSAGES_A_SECOND, each.wire_bytes / rate)
            / each.seconds
        )
        for each in simulated.operations
        if each.seconds
    )


def _in_slow_motion(setup: Setup, factor: int) -> Setup:
    """Every rate is divided by the factor, and every latency and event time multiplied."""
    network = setup.config.network
    links = {
        edge: replace(
            link, bits_per_second=link.bits_per_second / factor, latency_ns=link.latency_ns * factor
        )
        for edge, link in network.directed_links().items()
    }
    limits = "nic_in", "nic_out", "disk", "compute"
    vertices = {
        name: replace(vertex, **{k: rate / factor for k in limits if (rate := getattr(vertex, k))})
        for name, vertex in network.vertices.items()
    }
    events = tuple(replace(e, at_ns=e.at_ns and e.at_ns * factor) for e in setup.events)
    config = replace(setup.config, network=Network(vertices, links))
    return replace(setup, config=config, events=events)


def _count_edges(live: Result, simulated: Result) -> tuple[int, int]:
    if [each.status for each in live.operations] != [each.status for each in simulated.operations]:
        raise BenchmarkError("the engines disagree on an operation's status")
    ours, theirs = (
        {
            (number, edge.source, edge.target): edge.payload_bytes
            for number, operation in enumerate(result.operations)
            for edge in operation.edges
            if edge.payload_bytes
        }
        for result in (live, simulated)
    )
    return len(ours.keys() | theirs.keys()), len(ours.items() & theirs.items())


def _worst_times(live: Result, simulated: Result) -> tuple[float, float]:
    pairs = zip(live.operations, simulated.operations, strict=True)
    times = [(ours.seconds, theirs.seconds) for ours, theirs in pairs if theirs.seconds]
    return max(times, key=lambda pair: abs(pair[0] / pair[1] - 1))


def main() -> None:
    print(
        "| scenario | edges with equal payload | simulated, s | live, s "
        "| links slowed by | simulated, s | live, s | difference |"
    )
    print("|---|" + "---:|" * 7)
    for each in compare(sys.argv[1:] or small_scenarios()):
        (live, simulated), (slow_live, slow_simulated) = each.shipped, each.slowed
        print(
            f"| `{each.name}` | {each.equal} of {each.edges} | {simulated:.3g} | {live:.3g} "
            f"| {each.factor}x | {slow_simulated:.3f} | {slow_live:.3f} "
            f"| {slow_live / slow_simulated - 1:+.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
