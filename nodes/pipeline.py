"""Runs one step of a plan, slice by slice, as far as the parent's credit reaches."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.codes.link_code import encode
from meshmend.nodes.credit import CREDIT_BATCH, credit_window
from meshmend.nodes.duty import Audited, Duty, Station, audit_key
from meshmend.nodes.frames import HEADER_BYTES, Address, Coded, Frame, Kind
from meshmend.nodes.notes import Received
from meshmend.nodes.orders import Child, Work, count_slices, slices_of

_DATA = Kind.DATA


class Pipeline(Duty):
    def __init__(
        self,
        station: Station,
        address: Address,
        parent: str | None,
        report: Callable[[Frame], None],
        children: list[Child],
        work: Work,
    ) -> None:
        super().__init__(station, address, parent, report, children)
        self._work = work
        self._local = work.local.array() if work.local else None
        self._combine = work.combine.array() if work.combine else None
        self._rows_read: list[int] = []
        if self._local is not None:
            self._rows_read = np.flatnonzero(self._local.any(axis=0)).tolist()
            self._local = np.ascontiguousarray(self._local[:, self._rows_read])
        self.needs_data = self._local is not None
        self._slices = slices_of(work.runs, work.slice_columns)
        self._total = count_slices(work.runs, work.slice_columns)
        self._sent = self._credit = 0
        self._queues: list[deque[Frame]] = [deque() for _ in children]
        self._granted = [self._window(child) for child in range(len(children))]
        self._real_bytes = station.config.real_bytes
        self._paced = bool(
            station.disk_time.bits_per_second or station.compute_time.bits_per_second
        )

    def _window(self, child: int) -> int:
        station, (port, _address) = self.station, self.children[child]
        size = HEADER_BYTES + self._work.child_rows[child] * self._work.slice_columns
        return min(self._total, credit_window(station.config.network, port, station.vertex, size))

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
            frame = Frame(_DATA, self.address, self._sent, self._work.rows, stop - start)
            stored = None
            if self.needs_data:
                operation, stripe = self.address[:2]
                stored = self.station.disk.read(operation, stripe, self._rows_read, start, stop)
            if self._real_bytes:
                self._fill(frame, inputs, stored)
                if self.parent is None and self.station.config.show_received:
                    self._note_received(inputs, start)
            if self._paced:
                self.station.outbox.at(self._ready_ns(frame), partial(self.report, frame))
            else:
                self.report(frame)
            self._credit -= 1
            self._sent += 1
            self.done = self._sent == self._total
            if self._sent % CREDIT_BATCH == 0:
                self._return_credit()

    def _return_credit(self) -> None:
        for child, (port, address) in enumerate(self.children):
            if self._granted[child] < self._total:
                self._granted[child] += CREDIT_BATCH
                self.station.outbox.send(port, Frame(Kind.CREDIT, address, CREDIT_BATCH))

    def _fill(self, frame: Frame, inputs: list[Frame], stored: Bytes | None) -> None:
        received = [part.body for part in inputs if part.body is not None]
        own = [] if self._local is None or stored is None else [matmul(self._local, stored)]
        guard = self.station.outbox.guards.get(self.parent) if self.parent is not None else None
        layout = guard.protection.layout(frame.columns) if guard else None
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
        computed = frame.body
        if self.station.liar and self.parent is not None:
            frame.body, frame.coded = self.station.liar.alter(computed), None
        if self._work.audited:
            self.station.audited[audit_key(self.address)] = Audited(received, frame.body, computed)

    def _note_received(self, inputs: list[Frame], start: int) -> None:
        for part in inputs:
            assert part.body is not None
            self.station.outbox.actions.append(Received(*part.address, start, part.body.tobytes()))

    def _join(self, blocks: list[Bytes]) -> Bytes:
        stacked = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return stacked if self._combine is None else matmul(self._combine, stacked)

    def _ready_ns(self, frame: Frame) -> int:
        """When the disk and the processor are done with the slice."""
        station, read = self.station, len(self._rows_read)
        multiplied = read + (0 if self._combine is None else self._combine.shape[1])
        ready_ns = station.disk_time.finish_ns(station.outbox.now_ns, read * frame.columns)
        ready_ns = station.compute_time.finish_ns(ready_ns, multiplied * frame.columns)
        written = frame.rows if self.parent is None else 0
        return station.disk_time.finish_ns(ready_ns, written * frame.columns)
