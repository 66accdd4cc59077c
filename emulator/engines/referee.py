"""Judges what a root stored, from outside every node: its bytes, and the bound on its traffic."""

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.data import message_blocks
from meshmend.emulator.results.bound import repair_bound, retrieval_bound
from meshmend.emulator.results.metrics import kept_flows
from meshmend.emulator.results.records import Stored
from meshmend.emulator.scenario.prepare import Setup
from meshmend.nodes.notes import Flow, Planned
from meshmend.nodes.planning.view import View
from meshmend.nodes.signals import Store

_COMPARED_AT_ONCE = 2**20


class Referee:
    def __init__(self, setup: Setup, coded: Bytes | None) -> None:
        self._setup = setup
        self._coded = coded

    def judge(self, store: Store, plans: list[Planned], view: View) -> Stored:
        """`view` is the configured network as the operation's root sees it."""
        last = kept_flows(store.kept, plans)[-1][0]
        weights = [max(flow.columns, 1) for flow in last.flows]
        bounds = [self._bound(last, flow, view) for flow in last.flows]
        bound = sum(bound * weight for bound, weight in zip(bounds, weights, strict=True)) / sum(
            weights
        )
        return Stored(
            store.operation, store.stripe, store.kept, bound, self._wrong(store, view.root)
        )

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
