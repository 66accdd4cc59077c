"""Judges what a root stored, from outside every node: its bytes, and the bounds on its traffic."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.recording.account import kept_flows
from meshmend.emulator.recording.records import Stored
from meshmend.emulator.results.bound import repair_bound, retrieval_bound
from meshmend.emulator.results.result import Status
from meshmend.emulator.scenario.data import message_blocks, read_block, write_output
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InternalError
from meshmend.nodes.interface import Piece, Store
from meshmend.nodes.notes import Flow, JobId, Planned, Received
from meshmend.nodes.planning.algebra.reading import nodes_holding
from meshmend.nodes.planning.plan import step_outputs, steps_of
from meshmend.nodes.planning.view import View

if TYPE_CHECKING:
    from meshmend.emulator.results.floor.needs import NodeRows
    from meshmend.emulator.results.floor.operation import OperationFloor

_COMPARED_AT_ONCE = 2**20


class Referee:
    def __init__(self, setup: Setup, coded: Bytes | None, cluster: ClusterState) -> None:
        self._setup = setup
        self._cluster = cluster
        self._coded = coded
        self._plans: dict[tuple[int, JobId], list[Planned]] = defaultdict(list)
        self._wrong_at_root: Counter[tuple[int, JobId]] = Counter()
        self._by_epoch: dict[tuple[int, int, int], Planned] = {}
        self._wrong_symbols: Counter[int] = Counter()
        self._retrieved: dict[int, dict[int, Bytes]] = defaultdict(dict)
        self._hops: dict[int, dict[str, int]] = {}
        self._floors: dict[int, OperationFloor] = {}

    def add_plan(self, plan: Planned) -> None:
        self._plans[plan.operation, plan.job].append(plan)
        if self._setup.config.show_received:
            self._by_epoch[plan.operation, plan.stripe, plan.epoch] = plan

    def judge(self, store: Store, root: str, wanted: tuple[int, ...] | None) -> Stored:
        """`wanted` is the rows that the root was assigned, or None for the whole message."""
        request = self._setup.requests[store.operation]
        self._require_whole(store, wanted, root)
        job = store.operation, store.job
        last = kept_flows(store.kept, self._plans.pop(job), root)[-1][0]
        weights = [max(flow.columns, 1) for flow in last.flows]
        bounds = [self._bound(last, flow) for flow in last.flows]
        bound = sum(bound * weight for bound, weight in zip(bounds, weights, strict=True)) / sum(
            weights
        )
        wrong = self._wrong(store)
        self._wrong_symbols[store.operation] += wrong or 0
        if request.output is not None and store.data is not None:
            self._retrieved[store.operation][store.stripe] = store.data
        at_root = self._wrong_at_root.pop(job, None)
        where = store.coordinate, root, store.disk
        floor = self._floor(last) if self._setup.scenario.repair.floor else (None, None)
        return Stored(
            store.operation, store.stripe, store.kept, bound, wrong, at_root, *where, *floor
        )

    def judge_read(self, store: Store, root: str, piece: Piece) -> tuple[Stored, bool]:
        """Also says whether it took a node that does not hold the piece as it is."""
        config, job = self._setup.config, (store.operation, store.job)
        self._require_whole(store, None, root, piece)
        flows = kept_flows(store.kept, self._plans.pop(job), root)
        used = {node for _plan, flow in flows for node in flow.nodes}
        wrong = None
        if store.data is not None:
            right = read_block(self._setup.data, config, store.stripe, piece.rows, piece.columns)
            wrong = int(np.count_nonzero(store.data != right))
            self._wrong_symbols[store.operation] += wrong
        what = store.kept, None, wrong, self._wrong_at_root.pop(job, None)
        stored = Stored(store.operation, store.stripe, *what, vertex=root, piece=piece.number)
        return stored, not used <= nodes_holding(config.code, piece.rows)

    def conclude(self, operation: int) -> tuple[Status, str | None]:
        """The outcome once every stripe is stored. Only a right retrieval writes its output."""
        retrieved = self._retrieved.pop(operation, {})
        self._hops.pop(operation, None)
        self._floors.pop(operation, None)
        if wrong := self._wrong_symbols.pop(operation, 0):
            return "corrupt", f"{wrong:,} of the symbols that were accepted are wrong"
        if (output := self._setup.requests[operation].output) is not None:
            write_output(output, map(retrieved.pop, sorted(retrieved)), self._setup.data.size)
        return "ok", None

    def inspect(self, received: Received) -> None:
        """Count a slice's wrong symbols, against its plan run on the true rows."""
        assert self._coded is not None
        plan = self._by_epoch[received.operation, received.stripe, received.epoch]
        flow = next(flow for flow in plan.flows if received.step <= flow.steps[-1].step)
        first = flow.steps[0].step
        got = np.frombuffer(received.data, np.uint8).reshape(
            flow.steps[received.step - first].rows, -1
        )
        columns = slice(received.first_column, received.first_column + got.shape[1])
        true_rows = self._coded[plan.stripe, :, :, columns]
        right = step_outputs(steps_of(flow), true_rows.__getitem__)
        wrong = int(np.count_nonzero(got != right[received.step - first]))
        self._wrong_at_root[plan.operation, plan.job] += wrong

    def _require_whole(
        self, store: Store, wanted: tuple[int, ...] | None, root: str, piece: Piece | None = None
    ) -> None:
        """What is missing from a store cannot be compared, so it must not pass."""
        config = self._setup.config
        shape = config.code.M if wanted is None else len(wanted), config.columns
        if piece is not None:
            shape = len(piece.rows), piece.columns[1] - piece.columns[0]
        if store.rows != wanted:
            fault = f"the rows {store.rows} in place of {wanted}"
        elif config.real_bytes and (store.data is None or store.data.shape != shape):
            found = "no bytes" if store.data is None else f"an array of shape {store.data.shape}"
            fault = f"{found} in place of {shape[0]} rows of {shape[1]}"
        elif (columns := sum(store.kept.values())) != shape[1]:
            fault = f"{columns} of its {shape[1]} columns"
        else:
            return
        raise InternalError(f"for stripe {store.stripe}, the root {root!r} stored {fault}")

    def _bound(self, plan: Planned, flow: Flow) -> int:
        code = self._setup.config.code
        if plan.wanted is not None:
            return repair_bound(code, plan, flow)
        request = self._setup.requests[plan.operation]
        if plan.operation not in self._hops:
            closed = self._setup.closed_links(request)
            self._hops[plan.operation] = View(self._setup.config.network, request.root, closed).hops
        hops = self._hops[plan.operation]
        return retrieval_bound(
            code, {n: hops[step.vertex] for step in flow.steps for n in step.nodes}
        )

    def _floor(self, plan: Planned) -> tuple[float, bool]:
        from meshmend.emulator.results.floor.operation import Intact, OperationFloor  # loads scipy

        setup, cluster, contents = self._setup, self._cluster, list[tuple[str, "NodeRows"]]()
        for node in range(setup.config.code.n):
            vertex, _disk = home = cluster.home_of((plan.stripe, node))
            lost = cluster.lost_rows.get(plan.stripe, {}).get(node)
            left = tuple(sorted(set(range(setup.config.code.l)) - lost)) if lost else None
            if vertex not in cluster.down and home not in cluster.disks_down:
                contents.append((vertex, (node, left)))
        closed = setup.closed_links(setup.requests[plan.operation])
        cut = frozenset(cluster.links_cut).union(map(frozenset, closed))
        floor = self._floors.setdefault(plan.operation, OperationFloor(setup.config))
        return floor.add(plan, Intact(contents, frozenset(cluster.down), cut))

    def _wrong(self, store: Store) -> int | None:
        if self._coded is None:
            return None
        assert store.data is not None
        config = self._setup.config
        if store.rows is None or store.coordinate is None:
            blocks = message_blocks(self._setup.data, config, store.stripe)
            return sum(int(np.count_nonzero(store.data[:, run] != block)) for run, block in blocks)
        lost = self._coded[store.stripe, store.coordinate]
        runs = [
            slice(at, at + _COMPARED_AT_ONCE) for at in range(0, config.columns, _COMPARED_AT_ONCE)
        ]
        return sum(
            int(np.count_nonzero(restored[run] != lost[row, run]))
            for row, restored in zip(store.rows, store.data, strict=True)
            for run in runs
        )
