"""The flow engine's clock and hardware: what is broken, and what a plan asks of each resource."""

import heapq
from collections.abc import Iterator
from functools import partial
from itertools import count
from math import inf

import numpy as np

from meshmend.emulator.engines.flow.fluids import Fluid, Fluids
from meshmend.emulator.engines.interface import Callback
from meshmend.emulator.hardware.disks import MemoryDisks, first_contents
from meshmend.emulator.recording.busy import CountWork
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import DiskRead, Traffic
from meshmend.nodes.config import Config
from meshmend.nodes.link.frames import HEADER_BYTES, Address, credit_window
from meshmend.nodes.network import Edge, framed
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.resources import Resource, Usage, ns_per_byte
from meshmend.nodes.stripe import Stripe


class Transfer:
    """Some columns of a stripe on their way through one plan.

    `usage` has the rows that a codeword puts on each resource, the writes of its results included.
    """

    def __init__(
        self, address: Address, plan: Plan, usage: Usage, columns: int, width: int
    ) -> None:
        self.address, self.plan, self.usage = address, plan, usage  # `address` is its first step's
        self.columns, self.width = columns, max(1, min(width, columns))
        self.fluid: Fluid
        self.latency_ns = 0  # before its fluid starts

    @property
    def columns_done(self) -> int:
        """In whole slices, once its fluid has stopped."""
        if not self.fluid.left:
            return self.columns
        return int((1 - self.fluid.left) * self.columns) // self.width * self.width


class World:
    def __init__(self, config: Config, journal: Journal) -> None:
        self.config, self.network = config, config.network
        self.now_ns = 0
        self.fluids = Fluids()
        self.broken: dict[Edge, int] = {}  # each direction of a link, with when its start notices
        self.changed_disks: set[str] = set()  # vertices that may lack a node which is placed there
        self._journal = journal
        self._agenda: list[tuple[int, bool, int, Callback]] = []
        self._order = count()
        self._disks: dict[str, MemoryDisks] = {}
        self._numbers: dict[Resource, tuple[int, float]] = {}  # with the time for a byte
        self._counters: list[CountWork] = []

    def at(self, time_ns: int, callback: Callback, *, last: bool = False) -> None:
        heapq.heappush(self._agenda, (time_ns, last, next(self._order), callback))

    def run(self) -> None:
        """What is on the agenda for an instant goes first, so the rates are solved once for it."""
        agenda, fluids = self._agenda, self.fluids
        while (fluids_ns := fluids.next_ns) < inf or agenda:
            if agenda and agenda[0][0] <= fluids_ns:
                self.now_ns, _last, _order, callback = heapq.heappop(agenda)
                callback()
            else:
                self.now_ns = int(fluids_ns)
                fluids.step(self.now_ns)

    def disks(self, vertex: str) -> MemoryDisks:
        if vertex not in self._disks:
            first = partial(first_contents, self.config, None, vertex)
            count_use = self._journal.meter.count_disk
            self._disks[vertex] = MemoryDisks(vertex, self.config, count_use, first)
        return self._disks[vertex]

    def ports_down(self, vertex: str, time_ns: int) -> list[str]:
        """As far as the vertex knows by then."""
        ports = self.network.links[vertex] if self.broken else ()
        return [port for port in ports if self.broken.get((vertex, port), inf) <= time_ns]

    def pour(self, transfer: Transfer, on_end: Callback) -> None:
        """Give the transfer its fluid, which has yet to be started."""
        known, columns = self._numbers, max(1, transfer.columns)
        found = [known.get(each) or self._number(each) for each in transfer.usage]
        numbers, times = np.array(found).T
        rows = np.fromiter(transfer.usage.values(), float, len(found))
        busy_ns, used = rows * times * columns, times > 0
        turn = transfer.width / columns
        first_ns, transfer.latency_ns = self._first_slice_ns(transfer)
        alone_ns = first_ns - transfer.latency_ns + (1 - turn) * float(busy_ns.max())
        resources = numbers[used].astype(np.intp)
        transfer.fluid = Fluid(resources, busy_ns[used], max(1.0, alone_ns), turn, on_end)

    def _number(self, resource: Resource) -> tuple[int, float]:
        self._numbers[resource] = len(self._counters), resource.ns_per_byte(self.network)
        self._counters.append(self._journal.busy.counter(resource))
        return self._numbers[resource]

    def _first_slice_ns(self, transfer: Transfer) -> tuple[float, int]:
        """The order goes out, and one slice comes back. Also says how much of that is latency."""
        steps, width, vertices = transfer.plan.steps, transfer.width, self.network.vertices
        ready = [(0.0, 0)] * len(steps)  # when each step's output is where it is taken
        for at in range(len(steps) - 1, -1, -1):
            step = steps[at]
            vertex, to = vertices[step.vertex], steps[step.parent].vertex
            time_ns, latency_ns = max(map(ready.__getitem__, step.children), default=(0.0, 0))
            if step.nodes or vertex.compute:
                read, multiplied = step.rows_worked()
                time_ns += width * read / (len(step.nodes) or 1) * ns_per_byte(vertex.disk)
                time_ns += width * multiplied * ns_per_byte(vertex.compute)
            if step.parent < 0:
                time_ns += width * step.rows * ns_per_byte(vertex.disk)
            elif to != step.vertex:
                link = self.network.links[step.vertex][to]
                cards = vertex.nic_out, vertices[to].nic_in
                pace = max(link.ns_per_byte, *map(ns_per_byte, cards))
                time_ns += 2 * link.latency_ns + (width * step.rows + HEADER_BYTES) * pace
                latency_ns += 2 * link.latency_ns
            ready[at] = time_ns, latency_ns
        return max(times for times, step in zip(ready, steps, strict=True) if step.parent < 0)

    def count(self, transfer: Transfer, stripe: Stripe) -> None:
        """Record the work that a transfer did, once its fluid has stopped."""
        fluid, (operation, number, epoch, first) = transfer.fluid, transfer.address
        through, width = transfer.columns_done, transfer.width
        steps, meter = transfer.plan.steps, self._journal.meter
        done = through / max(1, transfer.columns)
        for resource, busy_ns in zip(fluid.resources.tolist(), fluid.busy_ns.tolist(), strict=True):
            self._counters[resource](self.now_ns, operation, busy_ns * done, self.now_ns)
        for at, step in enumerate(steps, first):
            to, columns = steps[step.parent].vertex, through
            crosses = step.parent >= 0 and to != step.vertex
            if fluid.left and crosses and (through or not step.children):
                # A transfer that was stopped has run ahead, as far as each hop's credit allows.
                size = step.rows * width + HEADER_BYTES
                ahead = width * credit_window(self.network, step.vertex, to, size)
                columns = min(transfer.columns, through + ahead)
            for node, rows in step.rows_read().items() if step.nodes else ():
                read = DiskRead(operation, step.vertex, len(rows) * columns, stripe.disks[node])
                meter.count_disk(read)
            if crosses and step.rows and (columns or not fluid.left):
                payload, slices = step.rows * columns, max(1, -(-columns // width))
                size = payload + slices * HEADER_BYTES
                size = size if self.network.links[step.vertex][to].tcp is None else framed(size)
                address = Address(operation, number, epoch, at)
                meter.link(step.vertex, to)[address] = Traffic(
                    step.vertex, to, *address, step.rows, slices, payload, size - payload,
                    delivered_bytes=size,
                )  # fmt: skip

    def hops_outwards(self, plan: Plan) -> Iterator[tuple[Edge, int]]:
        """The plan's links as its order crosses them, each with the latency up to its start."""
        beside: dict[str, list[str]] = {}
        for a, b in plan.links():
            beside.setdefault(a, []).append(b)
            beside.setdefault(b, []).append(a)
        reached = [(root := plan.steps[0].vertex, 0)]
        latencies: dict[str, int] = {root: 0}
        for near, latency_ns in reached:
            for far in beside.get(near, ()):
                yield (near, far), latency_ns
                if far not in latencies:
                    latencies[far] = latency_ns + self.network.links[near][far].latency_ns
                    reached.append((far, latencies[far]))
