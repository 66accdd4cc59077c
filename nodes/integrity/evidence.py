"""Who is known to lie, and which links have a liar at one end."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from meshmend.nodes.integrity.answers import Answer
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Accused, Disputed
from meshmend.nodes.planning.plan import Plan


class Evidence:
    """What the root of one operation can prove, if at most `liars` nodes lie. It only grows."""

    def __init__(
        self, operation: int, root: str, liars: int, note: Callable[[Accused | Disputed], None]
    ) -> None:
        self.accused: set[str] = set()
        self.false_relays: set[str] = set()  # the accused that alter what they pass on
        self.disputed: set[Edge] = set()
        self._operation = operation
        self._root = root
        self._liars = liars
        self._note = note

    def accuse(self, vertex: str, evidence: str, *, as_relay: bool) -> None:
        if as_relay:
            self.false_relays.add(vertex)
        if vertex not in self.accused:
            self.accused.add(vertex)
            self._note(Accused(self._operation, vertex, evidence))

    def dispute(self, upper: str, lower: str) -> None:
        """One of the two lies. Which one shows only if the other must be honest."""
        if upper == lower:  # two steps on one vertex
            self.accuse(upper, "it contradicts itself", as_relay=True)
            return
        if {(upper, lower), (lower, upper)} & self.disputed:
            return
        self.disputed.add((upper, lower))
        self._note(Disputed(self._operation, (upper, lower)))
        disputes = Counter(end for link in self.disputed for end in link)
        for suspect, other in ((upper, lower), (lower, upper)):
            if suspect == self._root:
                continue
            if other == self._root:
                self.accuse(suspect, "it contradicts the root", as_relay=True)
            elif disputes[suspect] > self._liars:
                self.accuse(suspect, "it contradicts more neighbours than can lie", as_relay=True)

    def explains(self, plan: Plan) -> bool:
        """Whether the plan used a known liar or a disputed link."""
        return any(
            step.vertex in (self.accused if step.nodes else self.false_relays)
            for step in plan.steps
        ) or any({(a, b), (b, a)} & self.disputed for a, b in plan.links())

    def trace_wrong_bytes(
        self, plan: Plan, testimony: Mapping[int, Answer], expected: Sequence[bytes]
    ) -> Edge | None:
        """Follow them down from the root, to where they start or the two ends of a link differ.

        `expected` is each step's true fingerprint. Returns the link to a step that gave no
        testimony, if the search ends there: it may only have restarted, so nobody is blamed.
        """
        index = 0
        while True:
            step = plan.steps[index]
            children = (child for child in step.children if plan.steps[child].rows)
            inputs = zip(children, testimony[index].received, strict=False)
            wrong = next(((child, got) for child, got in inputs if got != expected[child]), None)
            if wrong is None:
                self.accuse(step.vertex, "right bytes went in, wrong ones came out", as_relay=True)
                return None
            index, got = wrong
            if index not in testimony:
                return None  # its answer was spoiled, which is a dispute already
            if testimony[index].sent is None:
                return step.vertex, plan.steps[index].vertex
            if testimony[index].sent != got:
                self.dispute(step.vertex, plan.steps[index].vertex)
                return None
