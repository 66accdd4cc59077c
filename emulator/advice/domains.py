"""The failure domain that the advice keeps to, and the rules by which each code is placed."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from meshmend.codes import LinearCode, make_code
from meshmend.emulator.advice.problem import Candidate, Holders, Problem, Trial, overhead
from meshmend.emulator.advice.space import Space
from meshmend.emulator.common.seeds import derive_seed
from meshmend.emulator.placement import errors
from meshmend.emulator.placement.demands import Demands, Store, read_demands
from meshmend.emulator.placement.place import place
from meshmend.emulator.placement.settings import LEVELS, Level, PlacementTable, at_least
from meshmend.emulator.placement.survival import local_groups
from meshmend.emulator.scenario.events import vertices_that_must_store
from meshmend.errors import InputError

_SPREADS: dict[Level, str] = {"disk": "hosts", "host": "hosts", "rack": "racks", "site": "sites"}


class NotSurvivedError(InputError):
    """The message says why, and what would do."""


class Placer:
    """With `even`, nodes are also spread evenly over the domains, unless the scenario says how."""

    def __init__(self, problem: Problem, codes: Sequence[Candidate], *, even: bool) -> None:
        self._problem, self._even = problem, even
        self._written: dict[str, Any] = problem.source.table.get("placement", {})
        self._spaces: dict[Hashable, Space | InputError] = {}
        self.target: Level = problem.scenario.placement.survive or "disk"
        self.not_survived: list[str] = []
        asked = [problem.plain] if problem.plain else codes
        if problem.scenario.placement.survive is None:
            self._raise_target(sorted((one.code for one in asked), key=overhead, reverse=True))

    def space(self, code: LinearCode) -> Space:
        """Raises InputError if the code has no placement."""
        if "local" in self._rules(code, self.target) and "survive" not in self._written:
            # Few codes can lose a whole group. This one is listed even so, but may not win.
            for level in reversed(LEVELS[: LEVELS.index(self.target) + 1]):
                with suppress(NotSurvivedError):
                    return self._space(code, level)
        return self._space(code, self.target)

    def own(self, one: Candidate, *, yours: bool = False) -> Trial:
        """The code as `meshmend run` would place it."""
        problem, rules = self._problem, self._written_for(one.code)
        if "vertices" in rules:
            rules = {key: x for key, x in rules.items() if key not in ("among", "spread")}
        demands = self._demands(one.code, rules, self._must_store())
        placement, _ = place(
            demands, stripes=1, seed=derive_seed(problem.scenario.seed, "placement")
        )
        return Trial(one, rules, placement.holders(0), yours)

    def check_listed(self, plain: Candidate) -> None:
        """Advice takes `vertices` beside the other keys, as the start of its search."""
        if "vertices" not in self._written or not self._written.keys() & {"among", "spread"}:
            return
        listed = self.own(plain).holders
        rules = {key: x for key, x in self._written.items() if key in ("among", "spread")}
        space = Space(self._demands(plain.code, rules, listed[:1]), rules)
        if outside := [name for name in listed if name not in space.pool.index]:
            raise InputError(
                f"placement.vertices: {outside[0]!r} is not in placement.among; add it"
            )
        if not space.allows(listed):
            raise InputError(
                "placement.vertices: placement.spread asks for a more even spread; "
                "list other vertices, or leave one of the two keys out"
            )

    def _raise_target(self, codes: Sequence[LinearCode]) -> None:
        """To the largest level that any of the codes can survive."""
        for level in self._levels():
            reasons = []
            for code in codes:
                try:
                    self._space(code, level)
                except NotSurvivedError as error:
                    reasons.append(f"For n={code.n} and k={code.k}, {error}.")
                except InputError:  # it has no placement at all, which is reported with the code
                    continue
                else:
                    self.target = level
                    return
            if reasons:
                self.not_survived.append(
                    f"No placement survives the loss of a {level}. {reasons[0]}"
                )

    def _levels(self) -> Iterator[Level]:
        """Those that the storing hosts have, the largest first."""
        placement, vertices = self._problem.setup.config.placement, self._problem.network.vertices
        for level in ("site", "rack"):
            if any(getattr(vertices[name], level) for name in placement.names):
                yield level
        yield "host"

    def _space(self, code: LinearCode, level: Level) -> Space:
        key = (code.n, code.k) if code.any_k_decode else code, level
        if key not in self._spaces:
            try:
                alike = make_code("rs", n=code.n, k=code.k) if code.any_k_decode else code
                self._spaces[key] = self._new_space(alike, level)
            except InputError as error:
                self._spaces[key] = error
        if isinstance(found := self._spaces[key], InputError):
            raise found
        return found

    def _new_space(self, code: LinearCode, level: Level) -> Space:
        rules = self._rules(code, level)
        near = self._listed()[:1] or self._must_store()[:1]
        # The user's own keys first, so that no error names one that advice has set.
        own = {"survive": level} if "survive" in self._written else {}
        self._demands(code, self._rules(code, "disk") | own, near)
        if outside := self._outside(level):
            raise NotSurvivedError(
                f"the host {outside!r} is in no {level}; give it one in topology.vertices, "
                "or leave it out of placement.among"
            )
        demands = self._demands(code, rules, near)
        try:
            return Space(demands, rules)
        except errors.NotSurvivedError as error:
            if "survive" in self._written:
                raise
            raise NotSurvivedError(error.reason) from None

    def _outside(self, level: Level) -> str | None:
        placement, vertices = self._problem.setup.config.placement, self._problem.network.vertices
        names = placement.names if at_least(level, "rack") else ()
        return next((name for name in names if not getattr(vertices[name], level)), None)

    def _rules(self, code: LinearCode, level: Level) -> dict[str, Any]:
        rules = {key: x for key, x in self._written_for(code).items() if key != "vertices"}
        listed = self._listed()
        shares_hosts = len({*listed}) < len(listed)
        spread = _SPREADS[level] if self._even else "hosts" if shares_hosts else None
        return ({"spread": spread} if spread else {}) | rules | {"survive": level}

    def _written_for(self, code: LinearCode) -> dict[str, Any]:
        if "local" in self._written and not local_groups(code):
            return {key: x for key, x in self._written.items() if key != "local"}
        return self._written

    def _listed(self) -> Holders:
        topology = self._problem.setup.topology
        try:
            return tuple(map(topology.vertex, self._problem.scenario.placement.vertices or ()))
        except InputError as error:
            raise InputError(f"placement.vertices: {error}") from None

    def _must_store(self) -> Sequence[Store]:
        problem = self._problem
        if problem.is_cluster:
            return ()
        return vertices_that_must_store(problem.scenario.event, problem.setup.topology)

    def _demands(self, code: LinearCode, rules: dict[str, Any], stores: Sequence[Store]) -> Demands:
        return read_demands(PlacementTable(**rules), self._problem.setup.topology, code, stores)
