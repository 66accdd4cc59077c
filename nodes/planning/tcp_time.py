"""How long a TCP connection takes for bytes that it has all at once, in closed form.

Its first window leaves at once. Each later one leaves a round trip after the one before it, and is
twice as large, up to the cap. Bytes are measured here by the time that they keep the link busy.
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

from meshmend.nodes.network import Link, framed

_ROUNDING = 1e-9


class Windows(NamedTuple):
    first_ns: float
    cap_ns: float
    round_trip_ns: int

    @classmethod
    def of(cls, link: Link) -> "Windows":
        assert link.tcp is not None
        first, cap = framed(link.tcp.first_window_bytes), framed(link.tcp.window_bytes)
        rate = link.ns_per_wire_byte
        return cls(first * rate, cap * rate, link.tcp.round_trip_ns)

    def pauses(self, busy_ns: float, *, before_ns: float = 0) -> Iterator[tuple[float, float]]:
        """Where in this work the link stands idle, and for how long.

        Of the pauses at the cap, all but the first are counted at the last.
        `before_ns` is earlier work, all acknowledged, which has made the window grow.
        """
        done = window = self._grown_by(before_ns)
        busy_ns *= 1 - _ROUNDING
        while done < busy_ns and (idle_ns := self.round_trip_ns - window) > 0:
            if window == self.cap_ns:
                more = ceil((busy_ns - done) / window) - 1
                yield done, idle_ns
                yield done + more * window, more * idle_ns
                return
            yield done, idle_ns
            window = min(2 * window, self.cap_ns)
            done += window

    def sending_ns(self, busy_ns: float, *, before_ns: float = 0) -> float:
        return busy_ns + sum(idle for _, idle in self.pauses(busy_ns, before_ns=before_ns))

    def _grown_by(self, work_ns: float) -> float:
        """The window after this work. It grows only to twice what one round trip has carried."""
        window = self.first_ns
        while work_ns >= window and 0 < window < self.cap_ns:
            work_ns -= window
            window *= 2
        return min(max(window, 2 * work_ns), self.cap_ns)
