"""What must hold of every run. The checks keep their own account of the world, from the trace."""

import json
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np

import meshmend
from meshmend.codes import make_code
from meshmend.emulator.hardware.disks import NodeDisk
from meshmend.emulator.scenario.events import LieFault, Request
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.errors import InternalError
from meshmend.nodes.node import Node
from tests.codes.field_oracle import product
from tests.simulation.scenarios import noise_is_within_strength

MOST_EVENTS = 1_000_000


class ViolationError(AssertionError):
    pass


def require(holds, promise):
    if not holds:
        raise ViolationError(promise)


def check(scenario):
    """Run the scenario twice and return its result; raise ViolationError for a broken promise."""
    result, trace, stores = _observe(scenario)
    require(_observe(scenario)[1] == trace, "the same seed gives the same trace")
    lines = [json.loads(line) for line in trace.splitlines()]
    setup = prepare(read_source(scenario))
    _check_bytes(scenario, setup, result, stores)
    _check_links(scenario, setup, result, lines)
    _check_reads(result, lines)
    _check_failures(scenario, setup, lines)
    liars = {event.vertex for event in setup.events if isinstance(event, LieFault)}
    for operation in result.operations:
        require(liars >= set(operation.accused), "only liars are accused")
        require(all(liars & set(link) for link in operation.disputed), "a dispute involves a liar")
        require(operation.symbols >= operation.bound - 1e-6, "no plan beats the bound")
    return result


def _observe(scenario):
    stores, events = [], Counter()
    commit, handle = NodeDisk.commit, Node.handle

    def watched_commit(disk, store):
        stores.append((disk.vertex, store))
        return commit(disk, store)

    def counted_handle(node, told):
        events["handled"] += 1
        require(events["handled"] < MOST_EVENTS, "the run ends")
        return handle(node, told)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(NodeDisk, "commit", watched_commit),
        mock.patch.object(Node, "handle", counted_handle),
    ):
        try:
            result = meshmend.run(scenario, out=folder)
        except InternalError as error:
            raise ViolationError(f"the run's own checks pass: {error}") from error
        return result, (Path(folder) / "trace.jsonl").read_text(), stores


def _check_bytes(scenario, setup, result, stores):
    """Against products from galois's tables, so that a fault in the kernel cannot hide itself."""
    code, stripes = make_code(**scenario["code"]), setup.config.placement.stripes
    padded = np.zeros(stripes * code.M * setup.config.columns, np.uint8)
    with setup.data.reading() as read:
        read(0, padded[: setup.data.size])
    for vertex, store in stores:
        right = message = padded.reshape(stripes, code.M, -1)[store.stripe]
        if store.rows is not None:
            node = setup.config.placement.holders(store.stripe).index(vertex)
            right = product(code.generators[node][list(store.rows)], message)
        require(np.array_equal(store.data, right), "what is stored is right")
    stored = Counter(store.operation for _vertex, store in stores)
    for number, operation in enumerate(result.operations):
        whole = stored[number] == operation.stripes
        require(operation.status == ("ok" if whole else "failed"), "ok means that all was restored")
    requests = sum(isinstance(event, Request) for event in setup.events)
    require(len(result.operations) == requests, "every operation has an outcome")


def _check_links(scenario, setup, result, lines):
    graph = _graph(scenario)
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


def _check_reads(result, lines):
    """For each column that a step sent, its disk gave every row that the step's matrix uses."""
    rows_used, least = {}, Counter()
    for line in lines:
        job = line.get("operation"), line.get("stripe"), line.get("epoch")
        if line["event"] == "plan":
            for step in (step for flow in line["flows"] for step in flow["steps"]):
                columns = zip(*map(bytes.fromhex, step.get("local", ())), strict=True)
                rows_used[*job, step["step"]] = sum(map(any, columns))
        elif line["event"] == "send" and line["kind"] == "data" and not line["repeat"]:
            least[job[0], line["from"]] += rows_used[*job, line["step"]] * line["columns"]
    for (operation, vertex), size in least.items():
        read = result.operations[operation].disk_read_bytes.get(vertex, 0)
        require(read >= size, "a helper reads what it sends")


def _graph(scenario):
    return nx.Graph((link["from"], link["to"]) for link in scenario["topology"]["links"])


def _check_failures(scenario, setup, lines):
    """An operation may fail only if too few nodes are in reach at the moment that it does."""
    requests = [event for event in setup.events if isinstance(event, Request)]
    placement = setup.config.placement
    crashed, cut, liars, lost_rows, unfinished = set(), set(), set(), {}, {}
    for line in lines:
        request = requests[line["operation"]] if "operation" in line else None
        match line:
            case {"event": "fault", "kind": "crash" | "restart" as kind}:
                (crashed.add if kind == "crash" else crashed.discard)(line["vertex"])
            case {"event": "fault", "kind": "cut" | "heal" as kind}:
                (cut.add if kind == "cut" else cut.discard)(frozenset(line["link"]))
            case {"event": "fault", "kind": "lie"}:
                liars.add(line["vertex"])
            case {"event": "start"}:
                stripes = (
                    placement.stripes_on(request.root) if request.rows else range(placement.stripes)
                )
                for stripe in stripes:
                    lost_rows.setdefault((request.root, stripe), set()).update(request.rows or ())
                wanted = {
                    s: set(lost_rows[request.root, s] if request.rows else ()) for s in stripes
                }
                unfinished[line["operation"]] = wanted
            case {"event": "store"}:
                restored = unfinished[line["operation"]].pop(line["stripe"])
                lost_rows[request.root, line["stripe"]] -= restored
            case {"event": "end", "status": "failed"} if request.root not in crashed:
                if "noise" in line["reason"]:
                    require(not noise_is_within_strength(scenario), "the link code copes")
                    continue
                reach = _honest_reach(scenario, request, crashed, cut, liars)
                witnesses = [
                    sum(
                        v in reach and not lost_rows.get((v, stripe))
                        for v in placement.holders(stripe)
                    )
                    for stripe in unfinished[line["operation"]]
                ]
                needed = setup.config.code.k + (setup.config.liars or 0)
                require(max(witnesses) < needed, "an operation with k intact nodes in reach is ok")


def _honest_reach(scenario, request, crashed, cut, liars):
    graph = _graph(scenario)
    graph.add_edges_from((request.root, vertex) for vertex in request.via)
    graph.remove_edges_from(map(tuple, cut))
    graph.remove_nodes_from((crashed | liars) - {request.root})
    under_repair = {request.root} if request.rows else set()
    return nx.node_connected_component(graph, request.root) - liars - under_repair
