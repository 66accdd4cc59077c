"""What a growing tree pays on cold TCP connections, where a long link costs many round trips."""

from functools import cache

import numpy as np

from meshmend.nodes.network import Link, framed
from meshmend.nodes.planning.algebra.problem import Scheme
from meshmend.nodes.planning.arcs import Arcs, Floats
from meshmend.nodes.planning.search.costs import STEEPNESS, Congestion
from meshmend.nodes.planning.tcp_time import Windows


def starts_cold(arcs: Arcs) -> bool:
    """One `[transport]` table holds for every link."""
    tcp = arcs.links[0].tcp if arcs.links else None
    return tcp is not None and tcp.first_window_bytes < tcp.window_bytes


class SlowStartCongestion(Congestion):
    """Slow start keeps an arc busy once, whatever it carries, and delays the first slice."""

    def __init__(self, scheme: Scheme, target_ns: float) -> None:
        super().__init__(scheme, target_ns)
        problem, links = scheme.problem, scheme.problem.view.arcs.links
        stream_bytes = problem.task.columns * scheme.counts.by_count[1]
        slice_bytes = min(problem.policy.slice_bytes, stream_bytes)
        added_ns = cache(_added_ns)
        self._slow_start = np.array([added_ns(link, stream_bytes) for link in links]) / target_ns
        self.delays += np.array([added_ns(link, slice_bytes) for link in links]) / target_ns

    def quote(self, carried: Floats, helping: Floats, rows: float) -> tuple[Floats, Floats]:
        on_arcs, at_helpers = super().quote(carried, helping, rows)
        warm = rows * self._busy_per_row[: len(carried)]
        opening = ((warm + self._slow_start) ** STEEPNESS - warm**STEEPNESS) / STEEPNESS
        return on_arcs + opening * (carried == 0), at_helpers

    def _busy(self, carried: Floats, helping: Floats) -> Floats:
        busy = super()._busy(carried, helping)
        busy[: len(carried)] += self._slow_start * (carried > 0)
        return busy


def _added_ns(link: Link, size: float) -> float:
    """How much longer so many bytes take than at the rate of a long transfer."""
    cold_ns = Windows.of(link).sending_ns(framed(int(size)) * link.ns_per_wire_byte)
    return max(0.0, cold_ns - size * link.ns_per_byte)
