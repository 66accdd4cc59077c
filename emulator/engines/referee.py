"""Judges what a root stored, from outside every node: its bytes, and the bound on its traffic."""

from collections import Counter

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.data import message_blocks
from meshmend.emulator.results.account import kept_flows
from meshmend.emulator.results.bound import repair_bound, retrieval_bound
from meshmend.emulator.results.records import Stored
from meshmend.emulator.scenario.prepare import Setup
from meshmend.nodes.dry_run import step_outputs
from meshmend.nodes.notes import Flow, Planned, Received
from meshmend.nodes.planning.plan import Step
from meshmend.nodes.planning.view import View
from meshmend.nodes.signals import Store

_COMPARED_AT_ONCE = 2**20


class Referee:
    def __init__(self, setup: Setup, coded: Bytes | None) -> None:
        self._setup = setup
        self._coded = coded
        self._wrong_at_root: Counter[tuple[int, int]] = Counter()

    def judge(self, store: Store, plans: list[Planned], view: View) -> Stored:
        """`view` is the configured network as the operation's root sees it."""
        last = kept_flows(store.kept, plans)[-1][0]
        weights = [max(flow.columns, 1) for flow in last.flows]
        bounds = [self._bound(last, flow, view) for flow in last.flows]
        bound = sum(bound * weight for bound, weight in zip(bounds, weights, strict=True)) / sum(
            weights
        )
        wrong = self._wrong(store, view.root)
        at_root = self._wrong_at_root.pop((store.operation, store.stripe), None)
        return Stored(store.operation, store.stripe, store.kept, bound, wrong, at_root)

    def inspect(self, received: Received, plan: Planned) -> None:
        """Count a slice's wrong symbols, against its plan run on the true rows."""
        assert self._coded is not None
        flow = next(flow for flow in plan.flows if received.step <= flow.steps[-1].step)
        first = flow.steps[0].step
        got = np.frombuffer(received.data, np.uint8).reshape(
            flow.steps[received.step - first].rows, -1
        )
        columns = slice(received.first_column, received.first_column + got.shape[1])
        true_rows = self._coded[plan.stripe, :, :, columns]
        holders = self._setup.config.placement.holders(plan.stripe)
        right = step_outputs(_steps_of(flow), lambda vertex: true_rows[holders.index(vertex)])
        wrong = int(np.count_nonzero(got != right[received.step - first]))
        self._wrong_at_root[plan.operation, plan.stripe] += wrong

    def _bound(self, plan: Planned, flow: Flow, view: View) -> int:
        code = self._setup.config.code
        holders = self._setup.config.placement.holders(plan.stripe)
        if plan.wanted is not None:
            return repair_bound(code, holders, flow, plan.wanted, plan.held)
        nodes = [*flow.helpers, *([view.root] if flow.steps[0].helps else [])]
        return retrieval_bound(code, {holders.index(node): view.hops[node] for node in nodes})

    def _wrong(self, store: Store, root: str) -> int | None:
        if store.data is None or self._coded is None:
            return None
        config = self._setup.config
        if store.rows is None:
            blocks = message_blocks(self._setup.data, config, store.stripe)
            return sum(int(np.count_nonzero(store.data[:, run] != block)) for run, block in blocks)
        lost = self._coded[store.stripe, config.placement.holders(store.stripe).index(root)]
        runs = [
            slice(at, at + _COMPARED_AT_ONCE) for at in range(0, config.columns, _COMPARED_AT_ONCE)
        ]
        return sum(
            int(np.count_nonzero(restored[run] != lost[row, run]))
            for row, restored in zip(store.rows, store.data, strict=True)
            for run in runs
        )


def _steps_of(flow: Flow) -> list[Step]:
    def matrix(rows: list[str] | None) -> Bytes | None:
        return (
            None if rows is None else np.array([bytearray.fromhex(row) for row in rows], np.uint8)
        )

    first = flow.steps[0].step
    return [
        Step(
            vertex=step.vertex,
            parent=-1 if step.parent is None else step.parent - first,
            children=tuple(other.step - first for other in flow.steps if other.parent == step.step),
            rows=step.rows,
            local=matrix(step.local),
            combine=matrix(step.combine),
        )
        for step in flow.steps
    ]
