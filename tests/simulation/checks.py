"""What must hold of every run. The checks keep their own account of the world, from the trace."""

import json
import math
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

import numpy as np

import meshmend
from meshmend.codes import make_code
from meshmend.emulator.engines.manager.reads import ReadTable
from meshmend.emulator.hardware.disks import VertexDisks
from meshmend.emulator.scenario.events import LieFault
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.errors import InternalError
from meshmend.nodes.node import Node
from tests.codes.field_oracle import product
from tests.simulation.reads import SeenPiece, check_reads
from tests.simulation.world import ViolationError, World, graph_of, require

MOST_EVENTS = 1_000_000


def check(scenario):
    """Run the scenario twice and return its result; raise ViolationError for a broken promise."""
    result, trace, stores, pieces = _observe(scenario)
    require(_observe(scenario)[1] == trace, "the same seed gives the same trace")
    lines = [json.loads(line) for line in trace.splitlines()]
    setup = prepare(read_source(scenario))
    code = make_code(**scenario["code"])
    _check_bytes(code, setup, stores, pieces)
    _check_links(scenario, setup, result, lines)
    _check_disks(result, lines)
    _check_windows(scenario, lines)
    world = World(scenario, code, setup.config.placement, pieces)
    world.follow(lines, result)
    check_reads(setup, world.requests, result, lines, stores, pieces)
    liars = {event.vertex for event in setup.events if isinstance(event, LieFault)}
    for operation in result.operations:
        require(liars >= set(operation.accused), "only liars are accused")
        require(all(liars & set(link) for link in operation.disputed), "a dispute involves a liar")
        require(operation.symbols >= (operation.bound or 0) - 1e-6, "no plan beats the bound")
        require(operation.symbols >= (operation.floor or 0) - 1e-5, "no plan beats the floor")
    return result


def _observe(scenario):
    stores, pieces, events = [], {}, Counter()
    commit, handle, arrive = VertexDisks.commit, Node.handle, ReadTable.arrive

    def watched_arrive(table):
        jobs = arrive(table)
        for job in jobs:
            piece = SeenPiece(job.stripe, job.piece.rows, job.piece.columns)
            pieces[table.operation, job.piece.number] = piece
        return jobs

    def watched_commit(disk, store):
        stores.append(store)
        return commit(disk, store)

    def counted_handle(node, told):
        events["handled"] += 1
        require(events["handled"] < MOST_EVENTS, "the run ends")
        return handle(node, told)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(VertexDisks, "commit", watched_commit),
        mock.patch.object(Node, "handle", counted_handle),
        mock.patch.object(ReadTable, "arrive", watched_arrive),
    ):
        try:
            result = meshmend.run(scenario, out=folder)
        except InternalError as error:
            raise ViolationError(f"the run's own checks pass: {error}") from error
        return result, (Path(folder) / "trace.jsonl").read_text(), stores, pieces


def _check_bytes(code, setup, stores, pieces):
    """Against products from galois's tables, so that a fault in the kernel cannot hide itself."""
    stripes = setup.config.placement.stripes
    padded = np.zeros(stripes * code.M * setup.config.columns, np.uint8)
    with setup.data.reading() as read:
        read(0, padded[: setup.data.size])
    for store in stores:
        right = padded.reshape(stripes, code.M, -1)[store.stripe]
        if store.piece is not None:
            piece = pieces[store.operation, store.piece]
            right = right[list(piece.rows), slice(*piece.columns)]
        elif store.rows is not None:
            right = product(code.generators[store.coordinate][list(store.rows)], right)
        require(np.array_equal(store.data, right), "what is stored is right")


def _check_links(scenario, setup, result, lines):
    graph = graph_of(scenario)
    graph.add_edges_from(
        ("collector", v) for event in scenario["event"] for v in event.get("via", ())
    )
    balance = Counter()
    for line in lines:
        if line["event"] in ("send", "deliver", "drop"):
            require(graph.has_edge(line["from"], line["to"]), "messages cross graph edges only")
            sign = 1 if line["event"] == "send" else -1
            balance[line["from"], line["to"]] += sign * line["wire_bytes"]
    require(not any(balance.values()), "bytes sent equal bytes delivered plus bytes lost")
    sent = sum(line["wire_bytes"] for line in lines if line["event"] == "send")
    require(sent == sum(each.wire_bytes for each in result.operations), "results count every byte")


def _check_windows(scenario, lines):
    """Within one round trip, a connection sends no more than its cap. A fault resets it."""
    if "transport" not in scenario:
        return
    links = {(line["from"], line["to"]): line for line in lines if line["event"] == "link"}
    reads = {line["operation"] for line in lines if line.get("kind") == "read"}
    recent = defaultdict(list)
    for line in lines:
        if line["event"] in ("fault", "port"):
            recent.clear()
        elif line["event"] == "send":
            link = links[line["from"], line["to"]]
            own = recent[line["from"], line["to"], line["operation"] in reads]
            since_ns = line["end_ns"] - 2 * link["latency_ns"]
            own[:] = [each for each in (*own, line) if each["start_ns"] > since_ns]
            cap = link["window_bytes"] + 54 * math.ceil(link["window_bytes"] / 1448)
            require(sum(each["wire_bytes"] for each in own) <= cap, "TCP keeps to its window")


def _check_disks(result, lines):
    """For each column that a step sent, its disk gave every row that the step's matrix uses."""
    rows_used, least = {}, Counter()
    for line in lines:
        job = line.get("operation"), line.get("stripe"), line.get("epoch")
        if line["event"] == "plan":
            for flow in line["flows"]:
                from_disk = flow["messages"] != "copy"  # a copy is of rows just rebuilt, in memory
                for step in flow["steps"]:
                    columns = zip(*map(bytes.fromhex, step.get("local", ())), strict=True)
                    rows_used[*job, step["step"]] = from_disk * sum(map(any, columns))
        elif line["event"] == "send" and line["kind"] == "data" and not line["repeat"]:
            least[job[0], line["from"]] += rows_used[*job, line["step"]] * line["columns"]
    for (operation, vertex), size in least.items():
        read = result.operations[operation].disk_read_bytes.get(vertex, 0)
        require(read >= size, "a helper reads what it sends")
