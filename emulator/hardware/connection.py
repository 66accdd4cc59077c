"""When TCP's window lets bytes leave, on one direction of a link.

A sender may have at most its window unacknowledged. An acknowledgement comes a round trip after the
bytes left, and adds as many bytes to the window, up to the cap. But an unused window must not grow
(RFC 7661). As in Linux, it stops at twice the most bytes that were in flight at once.

Bytes leave in bursts at the link's rate, and a burst's acknowledgements come back at that same
rate. The sender can never overtake them. So the first one stands for them all, and the work here
goes by bursts and not by segments. Every size includes framing.
"""

from collections import deque
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from meshmend.nodes.network import FIRST_WINDOW_BYTES, Tcp, framed


class Departure(NamedTuple):
    """When a message's first and last bit leave, and how long it waited for acknowledgements."""

    start_ns: int
    end_ns: int
    slow_start_ns: int  # while the window was below its cap
    window_ns: int  # and at its cap


@dataclass(slots=True)
class _Burst:
    start_ns: int
    end_ns: int
    size: int


class Connection:
    def __init__(self, tcp: Tcp, ns_per_byte: float) -> None:
        self._round_trip_ns = tcp.round_trip_ns
        self._ns_per_byte = ns_per_byte
        self._cap = framed(tcp.window_bytes)
        self._open(framed(tcp.first_window_bytes))

    def reopen(self) -> None:
        """A connection that replaces a broken one is cold, however the run began."""
        self._open(min(self._cap, framed(FIRST_WINDOW_BYTES)))

    def _open(self, window: int) -> None:
        self._window = self._room = window
        self._most_in_flight = 0
        self._unacknowledged: deque[_Burst] = deque()

    def send(self, size: int, ready_ns: int) -> Departure:
        """`ready_ns` is not before the end of the last message."""
        bursts, round_trip_ns = self._unacknowledged, self._round_trip_ns
        self._acknowledge_through(ready_ns)
        if self._fills_the_link():
            return Departure(ready_ns, ready_ns + round(size * self._ns_per_byte), 0, 0)
        start_ns = now_ns = ready_ns
        left, slow_start_ns, window_ns = size, 0, 0
        while left:
            if not self._room:
                wait_ns = max(0, bursts[0].start_ns + round_trip_ns - now_ns)
                now_ns += wait_ns
                if left == size:
                    start_ns = now_ns
                if self._window < self._cap:
                    slow_start_ns += wait_ns
                elif wait_ns:
                    # At the cap, each round trip repeats the one before it.
                    rounds = (left - 1) // self._cap
                    self._postpone(rounds * round_trip_ns)
                    now_ns += rounds * round_trip_ns
                    left -= rounds * self._cap
                    idle_ns = rounds * (round_trip_ns - self._cap * self._ns_per_byte)
                    window_ns += wait_ns + round(idle_ns)
                self._acknowledge()
            part = self._next_part(left, now_ns)
            now_ns = self._send_burst(part, now_ns)
            left -= part
            if self._window < self._cap:
                self._acknowledge_through(now_ns)
        return Departure(start_ns, now_ns, slow_start_ns, window_ns)

    def _next_part(self, left: int, now_ns: int) -> int:
        if self._fills_the_link():
            return left
        part = min(left, self._room)
        if self._window < self._cap and self._unacknowledged:
            # Stop at the next acknowledgement, so that its bytes no longer count as in flight.
            until_ns = self._unacknowledged[0].start_ns + self._round_trip_ns - now_ns
            part = min(part, max(1, ceil(until_ns / self._ns_per_byte)))
        return part

    def _fills_the_link(self) -> bool:
        """Such a window never holds a byte back again."""
        return self._window * self._ns_per_byte >= self._round_trip_ns

    def _send_burst(self, size: int, start_ns: int) -> int:
        bursts, end_ns = self._unacknowledged, start_ns + round(size * self._ns_per_byte)
        if bursts and bursts[-1].end_ns == start_ns:
            bursts[-1].end_ns = end_ns
            bursts[-1].size += size
        else:
            bursts.append(_Burst(start_ns, end_ns, size))
        self._room -= size
        self._most_in_flight = max(self._most_in_flight, self._window - self._room)
        return end_ns

    def _acknowledge_through(self, now_ns: int) -> None:
        bursts = self._unacknowledged
        while bursts and bursts[0].start_ns + self._round_trip_ns <= now_ns:
            self._acknowledge()

    def _acknowledge(self) -> None:
        size = self._unacknowledged.popleft().size
        limit = min(self._cap, 2 * self._most_in_flight)
        growth = max(0, min(size, limit - self._window))
        self._window += growth
        self._room += size + growth

    def _postpone(self, delay_ns: int) -> None:
        for burst in self._unacknowledged if delay_ns else ():
            burst.start_ns += delay_ns
            burst.end_ns += delay_ns
