"""Runs one step of a plan, slice by slice, as far as the parent's credit reaches."""

from collections import deque
from functools import partial

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.link.code import encode
from meshmend.nodes.context import NodeContext
from meshmend.nodes.link.frames import (
    CREDIT_BATCH,
    HEADER_BYTES,
    Coded,
    Frame,
    Kind,
    credit_window,
)
from meshmend.nodes.link.orders import StepOrder, count_slices, slices_of
from meshmend.nodes.notes import Received
from meshmend.nodes.planning.plan import rows_used
from meshmend.nodes.steps.running import Position, RunningStep

_DATA = Kind.DATA


class TransferStep(RunningStep):
    def __init__(self, context: NodeContext, position: Position, order: StepOrder) -> None:
        super().__init__(context, position)
        self._order = order
        local = order.local.array() if order.local else None
        self._combine = order.combine.array() if order.combine else None
        self._rows_read, multiplied = rows_used(local, self._combine)
        self._work = len(self._rows_read), multiplied, order.rows if self.parent is None else 0
        self._local = None if local is None else np.ascontiguousarray(local[:, self._rows_read])
        self.needs_data = local is not None
        self._slices = slices_of(order.ranges, order.slice_columns)
        self._total = count_slices(order.ranges, order.slice_columns)
        self._sent = self._credit = 0
        self._queues: list[deque[Frame]] = [deque() for _ in self.children]
        self._granted = [self._window(child) for child in range(len(self.children))]
        self._real_bytes = context.config.real_bytes
        self._instant = context.instant_hardware

    def _window(self, child: int) -> int:
        context, (port, _address) = self.context, self.children[child]
        size = HEADER_BYTES + self._order.child_rows[child] * self._order.slice_columns
        return min(self._total, credit_window(context.config.network, port, context.vertex, size))

    def first_credit(self, child: int) -> int:
        return self._granted[child]

    def awaits(self, child: int) -> bool:
        return self._sent + len(self._queues[child]) < self._total

    def accept(self, child: int, frame: Frame) -> None:
        self._queues[child].append(frame)
        self._advance()

    def grant(self, credit: int) -> None:
        self._credit += credit
        self._advance()

    def _advance(self) -> None:
        while self._credit and not self.done and all(self._queues):
            start, stop = next(self._slices)
            inputs = list(map(deque.popleft, self._queues))
            frame = Frame(_DATA, self.address, self._sent, self._order.rows, stop - start)
            stored = None
            if self.needs_data:
                operation, stripe = self.address[:2]
                stored = self.context.disk.read(operation, stripe, self._rows_read, start, stop)
            if self._real_bytes:
                self._compute(frame, inputs, stored)
                self._keep_evidence(frame, inputs, start)
            if self._instant:
                self.report(frame)
            else:
                read, multiplied, written = (rows * frame.columns for rows in self._work)
                self.context.after_hardware(read, multiplied, written, partial(self.report, frame))
            self._credit -= 1
            self._sent += 1
            self.done = self._sent == self._total
            if self._sent % CREDIT_BATCH == 0:
                self._return_credit()

    def _return_credit(self) -> None:
        for child, (port, address) in enumerate(self.children):
            if self._granted[child] < self._total:
                self._granted[child] += CREDIT_BATCH
                self.context.send(port, Frame(Kind.CREDIT, address, CREDIT_BATCH))

    def _compute(self, frame: Frame, inputs: list[Frame], stored: Bytes | None) -> None:
        received = _bodies(inputs)
        own = [] if self._local is None or stored is None else [matmul(self._local, stored)]
        link = self.context.reliable_links.get(self.parent) if self.parent is not None else None
        layout = link.protection.layout(frame.columns) if link else None
        if layout and any(part.coded and part.coded.layout == layout for part in inputs):
            # The link code is linear, so a combination of codewords is the result's codeword.
            codewords = [
                part.coded.rows
                if part.coded and part.coded.layout == layout
                else encode(body, layout)
                for part, body in zip(inputs, received, strict=True)
            ]
            frame.coded = Coded(
                self._join(codewords + [encode(rows, layout) for rows in own]), layout
            )
            frame.body = frame.coded.rows[:, : frame.columns]
        else:
            frame.body = self._join(received + own)

    def _keep_evidence(self, frame: Frame, inputs: list[Frame], start: int) -> None:
        context = self.context
        if self._order.audited:
            assert frame.body is not None
            context.audited[self.audit_key] = _bodies(inputs), frame.body
        if self.parent is None and context.config.show_received:
            for part, body in zip(inputs, _bodies(inputs), strict=True):
                context.actions.append(Received(*part.address, start, body.tobytes()))

    def _join(self, blocks: list[Bytes]) -> Bytes:
        stacked = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return stacked if self._combine is None else matmul(self._combine, stacked)


def _bodies(frames: list[Frame]) -> list[Bytes]:
    return [frame.body for frame in frames if frame.body is not None]
