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

_BRANCHES = 4


class _Totals(NamedTuple):
    """A tree with a node for each numbered wait. The number's digits lead from the root to it."""

    position: int = 0  # in the order in which the chain first met its waits
    ns: int = 0
    below: "tuple[_Totals | None, ...]" = (None,) * _BRANCHES


_NO_TOTALS = _Totals()


def _added(totals: _Totals, number: int, position: int, ns: int) -> _Totals:
    """A new tree, which shares all but the few nodes on the way to the number."""
    if not number:
        return _Totals(totals.position or position, totals.ns + ns, totals.below)
    number, branch = divmod(number - 1, _BRANCHES)
    below = list(totals.below)
    below[branch] = _added(below[branch] or _NO_TOTALS, number, position, ns)
    return _Totals(totals.position, totals.ns, tuple(below))


def _found(totals: _Totals, number: int) -> _Totals:
    while number:
        number, branch = divmod(number - 1, _BRANCHES)
        totals = totals.below[branch] or _NO_TOTALS
    return totals


class Chain(NamedTuple):
    """Its waits add up to the time from the operation's start to `time_ns`.

    Every vertex holds a chain, and a chain has a wait for every hop. So chains share their totals,
    and never change them.
    """

    time_ns: int
    numbers: dict[Wait, int]  # one table for all the chains of an operation, empty at its start
    totals: _Totals = _NO_TOTALS
    length: int = 0

    def until(self, time_ns: int, wait: Wait) -> "Chain":
        if time_ns <= self.time_ns:
            return self
        number, length = self.numbers.setdefault(wait, len(self.numbers)), self.length + 1
        totals = _added(self.totals, number, length, time_ns - self.time_ns)
        return Chain(time_ns, self.numbers, totals, length)

    def waits_up_to(self, time_ns: int) -> dict[Wait, int]:
        """In the order first met, without what lies beyond a time, as a live run may leave."""
        met = [(_found(self.totals, number), wait) for wait, number in self.numbers.items()]
        met.sort(key=lambda pair: pair[0].position)
        waits = {wait: total.ns for total, wait in met if total.ns}
        excess = self.time_ns - time_ns
        while excess > 0 and waits:
            wait, length = waits.popitem()
            if length > excess:
                waits[wait] = length - excess
            excess -= length
        return waits


def last_of(chain: Chain, *others: Chain | None) -> Chain:
    """What must wait for all of these waits for the last. A tie goes to the first named."""
    for other in others:
        if other is not None and other.time_ns > chain.time_ns:
            chain = other
    return chain
