"""The waits from an operation's start to some moment, kept as totals so that they stay small."""

from typing import Literal, NamedTuple

Cause = Literal[
    "transmission",
    "propagation",
    "queueing",
    "credit",
    "processing",
    "repeats",
    "interrupted",
    "timeout",
    "replanning",
    "stalled",
]
Place = tuple[str] | tuple[str, str]  # a vertex, or one direction of a link
Wait = tuple[Cause, Place, str | None]  # and the kind of message that waited, if one did


class Chain(NamedTuple):
    """`waits` add up to the time from the operation's start to `time_ns`. Nobody changes them."""

    time_ns: int
    waits: dict[Wait, int]

    def until(self, time_ns: int, wait: Wait) -> "Chain":
        if time_ns <= self.time_ns:
            return self
        waits = self.waits.copy()
        waits[wait] = waits.get(wait, 0) + time_ns - self.time_ns
        return Chain(time_ns, waits)

    def cut_at(self, time_ns: int) -> "Chain":
        """Without what lies beyond a time, as a live run's clocks may leave."""
        waits, excess = self.waits.copy(), self.time_ns - time_ns
        while excess > 0 and waits:
            wait, length = waits.popitem()
            if length > excess:
                waits[wait] = length - excess
            excess -= length
        return Chain(time_ns, waits)


def last_of(chain: Chain, *others: Chain | None) -> Chain:
    """What must wait for all of these waits for the last. A tie goes to the first named."""
    for other in others:
        if other is not None and other.time_ns > chain.time_ns:
            chain = other
    return chain
