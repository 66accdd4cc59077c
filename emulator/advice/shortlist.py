"""From every code that fits to the few, each with its placement, that are worth measuring.

Budgets count `Estimator.work`, so the same input gives the same list on any machine.
"""

from collections.abc import Callable, Iterable, Sequence

from meshmend.emulator.advice.candidates import (
    EligibleCodes,
    can_share,
    filling_stacks,
    label,
    mixed_degree_stacks,
    table_of,
)
from meshmend.emulator.advice.estimator import Estimator
from meshmend.emulator.advice.placements import Distances, PlacementSearch
from meshmend.emulator.advice.problem import Candidate, Holders, Problem, Trial, overhead
from meshmend.emulator.advice.result import Score, ranked

FINALISTS = 5  # beside plain RS

_LATE_ADDITIONS = 2  # codes that may join the finalists once good placements are known
_STACKS = 2
_SCREENING_WORK = 40_000  # for all codes together
_SEARCH_WORK = 40_000  # for each finalist
_TREE_SEARCH_WORK = 25_000  # the same again, where trees are searched for too
_MOST_TRIES = 500
_FEWEST_FAILURES = 2


class Shortlister:
    def __init__(
        self, problem: Problem, eligible: EligibleCodes, advance: Callable[[int], None]
    ) -> None:
        self._problem = problem
        self._advance = advance
        self._singles = [Candidate.of(table_of(shape)) for shape in eligible.fitting]
        self._plain = self._singles[0]
        yours, known = problem.yours, {label(one.table) for one in self._singles}
        if yours and label(yours.table) not in known and problem.fits(overhead(yours.code)):
            self._singles.append(yours)
        over_limit = (Candidate.of(table_of(shape)) for shape in eligible.over_limit)
        self._over_limit = [one for one in over_limit if can_share(problem, self._plain, one)]
        self._quick = self._true = Estimator(problem, "bfs")
        if (tree := problem.setup.config.policy.tree) != "bfs":
            self._true = Estimator(problem, tree)
        self._distances = None if problem.keep_placement else Distances(problem)
        self._clusters = self._distances.clusters() if self._distances else []
        self._found: dict[Candidate, Holders] = {}
        self.codes_tried = len(self._singles)
        self.stacks_tried = 0

    def shortlist(self) -> list[Trial]:
        """Plain RS and the leading others, the most promising first."""
        starts = [*self._clusters, self._problem.start]
        first = self._order(self._screen(self._singles, starts))
        self._improve([*self._without_rs(first)[:FINALISTS], self._plain])
        scores = self._screen([*self._singles, *self._over_limit], self._good_placements())
        second = [one for one in self._order(scores) if one not in self._over_limit]
        leading = self._without_rs(second)[:FINALISTS]
        self._improve([one for one in leading if one not in self._found][:_LATE_ADDITIONS])
        self._improve(self._leading_stacks(second, scores))
        trials = [self._best_shared(one) for one in self._found]
        trials = ranked(trials, self._score, lambda trial: trial.candidate.code)
        others = [trial for trial in trials if trial.candidate is not self._plain]
        return [trial for trial in trials if trial not in others[FINALISTS:]]

    def _leading_stacks(
        self, singles: Sequence[Candidate], scores: dict[Candidate, Score]
    ) -> list[Candidate]:
        stacks = filling_stacks(self._problem, {one: scores[one].mean for one in scores})
        if self._problem.goal == "time":
            stacks += mixed_degree_stacks(self._problem, singles)
        self.stacks_tried = len(stacks)
        if not stacks:
            return []
        # A stack that does not beat the best single code is not worth its parts.
        order = self._order(self._screen([singles[0], *stacks], self._good_placements()))
        return order[: order.index(singles[0])][:_STACKS]

    def _without_rs(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return [one for one in candidates if one is not self._plain]

    def _order(self, scores: dict[Candidate, Score]) -> list[Candidate]:
        return ranked(scores, scores.__getitem__, lambda one: one.code)

    def _score(self, trial: Trial) -> Score:
        return self._true.score(trial.candidate.code, trial.holders)

    def _good_placements(self) -> list[Holders]:
        """Those found so far, the best code's first."""
        trials = sorted((Trial(*pair) for pair in self._found.items()), key=self._score)
        return list(dict.fromkeys(trial.holders for trial in trials))

    def _screen(
        self, candidates: Sequence[Candidate], placements: Sequence[Holders]
    ) -> dict[Candidate, Score]:
        """Each code's best on the first placements, or on a sample of failures if work is short."""
        n = self._problem.n
        repairs = _SCREENING_WORK // sum(self._true.work(c.code, placements[0]) for c in candidates)
        failures = min(n, max(_FEWEST_FAILURES, repairs))
        failed = [index * n // failures for index in range(failures)]
        tried = placements[: max(1, min(repairs // n, 8))]
        return {
            one: min(self._true.score(one.code, holders, failed) for holders in tried)
            for one in candidates
        }

    def _improve(self, candidates: Iterable[Candidate]) -> None:
        for one in candidates:
            holders = self._search(one, self._quick, _SEARCH_WORK, self._problem.start)
            if self._true is not self._quick:
                holders = self._search(one, self._true, _TREE_SEARCH_WORK, holders)
            self._found[one] = holders
            self._advance(1)

    def _search(self, one: Candidate, estimator: Estimator, work: int, start: Holders) -> Holders:
        if self._distances is None:
            return start
        problem = self._problem
        tries = min(work // (problem.n * estimator.work(one.code, self._clusters[0])), _MOST_TRIES)
        if tries < 2 and estimator is not self._quick:
            return start
        search = PlacementSearch(problem, self._distances, estimator, one.code, tries)
        borrowed = self._good_placements()[:1] if one.code.family == "stack" else []
        starts = list(dict.fromkeys([start, *borrowed, *self._clusters]))
        return search.best_from(starts, given=2)

    def _best_shared(self, one: Candidate) -> Trial:
        """A code may do better on a placement that was found for another. RS tries them all."""
        own = self._found[one]
        affordable = _SEARCH_WORK // 4 // (self._problem.n * self._true.work(one.code, own))
        others = self._good_placements()[: None if one is self._plain else affordable]
        return min((Trial(one, holders) for holders in [own, *others]), key=self._score)
