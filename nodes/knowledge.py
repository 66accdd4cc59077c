"""What the root of one operation has learned, and the plans that follow from it."""

from collections import Counter
from dataclasses import replace

from meshmend.nodes.duty import Station
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Accused, Disputed
from meshmend.nodes.orders import Trouble
from meshmend.nodes.planning.plan import Portion
from meshmend.nodes.planning.planner import plan_task
from meshmend.nodes.planning.task import ShortageError, Task
from meshmend.nodes.planning.view import View
from meshmend.nodes.signals import Assignment


class Knowledge:
    """Shared by all the stripes of the operation. It only grows, until `forget_faults`."""

    def __init__(self, station: Station, assignment: Assignment) -> None:
        self._station = station
        self._assignment = assignment
        self._links_down: set[Edge] = set()
        self._missing: set[tuple[int, str]] = set()
        self._disputed: set[Edge] = set()
        self._false_relays: set[str] = set()
        self.accused: set[str] = set()
        self._views: dict[tuple[frozenset[Edge], frozenset[str]], View] = {}

    def learn(self, stripe: int, trouble: Trouble) -> None:
        self._links_down.update(trouble.links)
        if trouble.missing is not None:
            self._missing.add((stripe, trouble.missing))

    def forget_faults(self) -> None:
        """Links heal and nodes come back. Liars stay liars."""
        self._links_down.clear()
        self._missing.clear()

    def accuse(self, vertex: str, evidence: str, *, as_relay: bool) -> None:
        if as_relay:
            self._false_relays.add(vertex)
        if vertex not in self.accused:
            self.accused.add(vertex)
            self._station.outbox.actions.append(
                Accused(self._assignment.operation, vertex, evidence)
            )

    def dispute(self, upper: str, lower: str) -> None:
        """One of the two lies. Which one shows only if the other must be honest."""
        if {(upper, lower), (lower, upper)} & self._disputed:
            return
        self._disputed.add((upper, lower))
        self._station.outbox.actions.append(Disputed(self._assignment.operation, (upper, lower)))
        disputes = Counter(end for link in self._disputed for end in link)
        for suspect, other in ((upper, lower), (lower, upper)):
            if suspect == self._station.vertex:
                continue
            if other == self._station.vertex:
                self.accuse(suspect, "it contradicts the root", as_relay=True)
            elif disputes[suspect] > (self._station.config.liars or 0):
                self.accuse(suspect, "it contradicts more neighbours than can lie", as_relay=True)

    def avoid(self, upper: str, lower: str) -> None:
        """The lower end gave no testimony. It may only have restarted, so nobody is blamed."""
        self._links_down.add((upper, lower))

    def distrusts(self, vertices: set[str], helpers: set[str], links: set[Edge]) -> bool:
        """Whether a known liar or a disputed link is among these."""
        both_ways = links | {(b, a) for a, b in links}
        return bool(
            vertices & self._false_relays or helpers & self.accused or both_ways & self._disputed
        )

    def view_for_questions(self) -> View:
        """Answers are signed, so they may pass through liars."""
        return self._view(self._closed_links(), frozenset())

    def plan(self, stripe: int, task: Task) -> list[Portion]:
        """Plan as the user asked if that still works, and else with whatever is left."""
        usable = frozenset(
            vertex
            for vertex in task.candidates - self.accused
            if (stripe, vertex) not in self._missing
        )
        listed = self._assignment.helpers
        choices = [usable] if listed is None else [usable.intersection(listed), usable]
        fallback: list[Portion] | None = None
        shortage = None
        config = self._station.config
        for candidates in choices:
            for view in self._views_to_try():
                try:
                    portions = plan_task(
                        config.code, view, replace(task, candidates=candidates), config.policy
                    )
                except ShortageError as error:
                    shortage = error
                    continue
                if not portions[0].plan.fallback or self._as_asked(view, candidates):
                    return portions
                fallback = fallback or portions
        if fallback is None:
            raise ShortageError(str(shortage))
        return fallback

    def _as_asked(self, view: View, candidates: frozenset[str]) -> bool:
        """Whether a decode is what the user's own list or tree leaves, and not a fault."""
        listed, tree = self._assignment.helpers, self._assignment.tree
        if listed is not None:
            return candidates == set(listed) and candidates <= view.hops.keys()
        return tree is not None and view.hops.keys() == {end for link in tree for end in link}

    def _views_to_try(self) -> list[View]:
        closed, liars = self._closed_links(), frozenset(self._false_relays)
        # The far end of a dead link is probably dead itself: avoid it if others can serve.
        suspects = frozenset(far for _near, far in self._all_links_down())
        views = [self._view(closed, liars | suspects), self._view(closed, liars)]
        if self._assignment.tree is not None:
            own = {link for a, b in self._assignment.tree for link in ((a, b), (b, a))}
            others = frozenset(self._station.config.network.edges()) - own
            views.insert(0, self._view(closed | others, liars))
        return list(dict.fromkeys(views))

    def _all_links_down(self) -> set[Edge]:
        root = self._station.vertex
        return self._links_down | {(root, port) for port in self._station.outbox.ports_down}

    def _closed_links(self) -> frozenset[Edge]:
        return frozenset(
            self._all_links_down() | self._disputed | set(self._assignment.closed_links)
        )

    def _view(self, links: frozenset[Edge], vertices: frozenset[str]) -> View:
        if (links, vertices) not in self._views:
            if len(self._views) > 8:  # older ones predate what has been learned since
                self._views.clear()
            network, root = self._station.config.network, self._station.vertex
            self._views[links, vertices] = View(network, root, links, vertices)
        return self._views[links, vertices]
