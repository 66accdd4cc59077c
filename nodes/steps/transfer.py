"""Runs one step of a plan, slice by slice, as far as the parent's credit reaches."""

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.link.code import encode
from meshmend.nodes.context import NodeContext
from meshmend.nodes.interface import Work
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

_DATA, _CREDIT = Kind.DATA, Kind.CREDIT
# A server writes an answer whole, so reads up to this size go in turn and not slice about.
_READ_WINDOW_BYTES = 17 * 2**20


class TransferStep(RunningStep):
    def __init__(self, context: NodeContext, position: Position, order: StepOrder) -> None:
        super().__init__(context, position)
        self._order = order
        local = order.local.array() if order.local else None
        self._combine = order.combine.array() if order.combine else None
        columns, multiplied = rows_used(local, self._combine)
        self._local = None if local is None else np.ascontiguousarray(local[:, columns])
        self._reads = self._rows_to_read(columns) if order.local or order.work else {}
        self.nodes = () if order.staged else tuple(self._reads)
        stripe, disks = self.address.stripe, context.disks
        keys = ((self.address.operation, stripe, node) for node in self._reads if order.staged)
        self._staged = [context.staged[key] for key in keys if key in context.staged]
        reads = [(disks.disk_of(stripe, node), len(self._reads[node])) for node in self.nodes]
        for_read = self.address.operation in context.config.reads
        if for_read and _only_picks_rows(local) and _only_picks_rows(self._combine):
            multiplied = 0
        multiplied = order.work[1] if order.work else multiplied
        self._work = Work(self.address.operation, reads, multiplied, order.write, for_read)
        self._slices = slices_of(order.ranges, order.slice_columns)
        self._total = count_slices(order.ranges, order.slice_columns)
        self._sent = self._credit = 0
        self._queues: list[deque[Frame]] = [deque() for _ in self.children]
        self._empty_queues = len(self._queues)
        self._granted = [self._window(child) for child in range(len(self.children))]
        self._real_bytes = context.config.real_bytes
        self._instant = context.instant_hardware

    def _rows_to_read(self, columns: list[int]) -> dict[int, Sequence[int]]:
        """By coordinate, from the columns of `local` that are in use."""
        context, order, l = self.context, self._order, self.context.config.code.l
        nodes = order.nodes
        if nodes is None:
            nodes = context.config.placement.coordinates(self.address.stripe, context.vertex)
        if order.work:
            return {node: range(order.work[0] // len(nodes)) for node in nodes}
        return {
            node: [column % l for column in columns if column // l == place]
            for place, node in enumerate(nodes)
        }

    def lacking(self) -> tuple[int, ...]:
        """A node that lacks any row gives no help, except to its own vertex."""
        context, stripe = self.context, self.address.stripe
        if self._order.staged:
            return () if self._staged else tuple(self._reads)
        if self.parent is not None:
            return tuple(node for node in self._reads if not context.holds_whole(stripe, node))
        held = partial(context.disks.rows_held, stripe)
        return tuple(node for node, rows in self._reads.items() if not {*rows} <= {*held(node)})

    def _read(self, start: int, stop: int) -> Bytes | None:
        if self._staged:
            return None if self._staged[0] is None else self._staged[0][:, start:stop]
        read, (operation, stripe, _epoch, _step) = self.context.disks.read, self.address
        found = [read(operation, (stripe, n), rows, start, stop) for n, rows in self._reads.items()]
        if len(found) == 1:
            return found[0]
        return None if found[0] is None else np.concatenate([b for b in found if b is not None])

    def _window(self, child: int) -> int:
        context, (port, _address) = self.context, self.children[child]
        size = HEADER_BYTES + self._order.child_rows[child] * self._order.slice_columns
        window = credit_window(context.config.network, port, context.vertex, size)
        return min(self._total, max(window, self._work.for_read * _READ_WINDOW_BYTES // size))

    def first_credit(self, child: int) -> int:
        return self._granted[child]

    def awaits(self, child: int) -> bool:
        return self._sent + len(self._queues[child]) < self._total

    def accept(self, child: int, frame: Frame) -> None:
        queue = self._queues[child]
        if queue:
            queue.append(frame)
        elif self._credit and len(self._queues) == 1:  # most steps only relay
            self._send_slice([frame])
        else:
            queue.append(frame)
            self._empty_queues -= 1
            if not self._empty_queues:
                self.grant(0)

    def grant(self, credit: int) -> None:
        self._credit += credit
        while self._credit and not self.done and not self._empty_queues:
            self._send_slice(self._take_inputs())

    def _take_inputs(self) -> list[Frame]:
        inputs = list(map(deque.popleft, self._queues))
        self._empty_queues = list(map(len, self._queues)).count(0)
        return inputs

    def _send_slice(self, inputs: list[Frame]) -> None:
        start, stop = next(self._slices)
        frame = Frame(_DATA, self.address, self._sent, self._order.rows, stop - start)
        stored = self._read(start, stop) if self._reads else None
        if self._real_bytes:
            self._compute(frame, inputs, stored)
            self._keep_evidence(frame, inputs, start)
        if self._instant:
            self.report(frame)
        else:
            self.context.after_hardware(self._work, frame.columns, partial(self.report, frame))
        self._credit -= 1
        self._sent = sent = self._sent + 1
        self.done = sent == self._total
        if not sent % CREDIT_BATCH:
            self._return_credit()

    def _return_credit(self) -> None:
        for child, (port, address) in enumerate(self.children):
            if self._granted[child] < self._total:
                self._granted[child] += CREDIT_BATCH
                self.context.send(port, Frame(_CREDIT, address, CREDIT_BATCH))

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
            context.audited[self.address] = _bodies(inputs), frame.body
        if self.parent is None and context.config.show_received:
            for part, body in zip(inputs, _bodies(inputs), strict=True):
                context.act(Received(*part.address, start, body.tobytes()))

    def _join(self, blocks: list[Bytes]) -> Bytes:
        stacked = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return stacked if self._combine is None else matmul(self._combine, stacked)


def _only_picks_rows(matrix: Bytes | None) -> bool:
    return matrix is None or bool((matrix.sum(axis=1) == 1).all())


def _bodies(frames: list[Frame]) -> list[Bytes]:
    return [frame.body for frame in frames if frame.body is not None]
