"""Finds the outcomes of the shortlist, and decides which of them may win, and in which order."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from meshmend.emulator.advice.candidates import eligible_codes, name_of
from meshmend.emulator.advice.domains import NotSurvivedError, Placer
from meshmend.emulator.advice.outcome import Outcome, estimated, measured
from meshmend.emulator.advice.problem import Candidate, Problem, Trial, overhead
from meshmend.emulator.advice.ranking import ranked
from meshmend.emulator.advice.shortlist import FINALISTS, Shortlister
from meshmend.emulator.common import terminal
from meshmend.emulator.durability.wording import format_nines
from meshmend.emulator.placement.settings import Level, at_least
from meshmend.errors import InputError

REAL_BYTES_UP_TO = 64 * 2**20

_MEASURING_WORK = 400_000  # simulated messages; past that, rows keep their estimates
_SLOW_WORK = 3_000_000
_SAME_NINES = 0.05
_TOO_FEW_HOSTS = (
    'too few hosts or disks for the nodes; with placement.spread = "hosts", nodes may share a host '
    "that has several disks"
)


class Adviser:
    def __init__(self, problem: Problem, *, progress: bool) -> None:
        self.problem, self._progress = problem, progress
        self._eligible = eligible_codes(problem)
        self.placer = Placer(problem, self._eligible.fitting, even=problem.is_cluster)
        if problem.plain:
            self.placer.check_listed(problem.plain)
        self.outcomes: list[Outcome] = []  # those that may win come first, the winner at the top
        self.codes_tried = self.stacks_tried = 0
        self._refused: dict[str, list[str]] = defaultdict(list)  # names, by the reason
        self._too_frail: list[str] = []

    @property
    def survive(self) -> Level | None:
        """What a winner must survive."""
        if self.problem.keep_placement:
            return self.problem.scenario.placement.survive
        return self.placer.target

    @property
    def left_out(self) -> Iterator[str]:
        yield from self._eligible.left_out
        if self._too_frail:
            yield (
                f"no placement of {', '.join(self._too_frail)} survives the loss of a "
                f"{self.survive}; to weigh them, set placement.survive to a smaller domain"
            )
        yield from (f"{', '.join(names)}: {reason}" for reason, names in self._refused.items())

    def rank(self) -> None:
        problem = self.problem
        self._estimate(self._shortlist())
        short = [x for x in self.outcomes if self.is_below_min_nines(x) and not x.trial.yours]
        if short and self._spreading_may_help():
            codes = [x.trial.candidate for x in short]
            placer = Placer(problem, self._eligible.fitting, even=True)
            self.outcomes = [x for x in self.outcomes if x not in short]
            with self._bar("spreading", len(codes)) as advance:
                trials = Shortlister(problem, placer, advance).place_all(codes)
            self._estimate(trials)
        self._measure()

    def excluded(self, outcome: Outcome) -> str | None:
        """Why it may not win."""
        problem, code = self.problem, outcome.trial.candidate.code
        if not problem.fits(overhead(code)):
            return "it is over the overhead limit"
        if self.survive and not at_least(outcome.setup.survives, self.survive):
            return f"it does not survive the loss of a {self.survive}"
        if self.is_below_min_nines(outcome):
            return f"it has fewer than {problem.min_nines:g} nines"
        if not code.any_k_decode and not self._accepts_weaker(outcome):
            return f"not every {code.k} nodes of it decode; --min-nines lets it compete"
        return None

    def is_below_min_nines(self, outcome: Outcome) -> bool:
        least = self.problem.min_nines
        return least is not None and outcome.durability.nines < least

    def _accepts_weaker(self, outcome: Outcome) -> bool:
        """Bare n and k ask that any k nodes decode. The cheapest LRC would be the least safe."""
        problem = self.problem
        if not problem.plain or problem.min_nines is not None or problem.scenario.placement.local:
            return True
        if problem.yours is None or problem.yours.code.any_k_decode:
            return False
        if name_of(problem, outcome.trial.candidate) == name_of(problem, problem.yours):
            return True
        bars = (x.durability.nines for x in self.outcomes if x.trial.yours)
        return all(outcome.durability.nines >= bar - _SAME_NINES for bar in bars)

    def _spreading_may_help(self) -> bool:
        problem = self.problem
        searched = not (problem.is_cluster or problem.keep_placement)
        return searched and not problem.rates.afr.keys().isdisjoint(("rack", "site"))

    def _shortlist(self) -> list[Trial]:
        problem, codes = self.problem, []
        for one in self._eligible.fitting:
            with self._leaving_out(one):
                self.placer.own(one) if problem.keep_placement else self.placer.space(one.code)
                codes.append(one)
        with self._bar("searching", FINALISTS + 4 if problem.plain else len(codes)) as advance:
            shortlister = Shortlister(problem, self.placer, advance)
            if problem.plain:
                trials = shortlister.shortlist(codes, self._eligible.over_limit)
            else:
                trials = shortlister.place_all(codes)
        self.codes_tried, self.stacks_tried = len(codes), shortlister.stacks_tried
        if problem.yours is None:
            return trials
        return [self.placer.own(problem.yours, yours=True), *trials]

    def _is_yours_again(self, trial: Trial) -> bool:
        problem, own = self.problem, next((x for x in self.outcomes if x.trial.yours), None)
        if not own or name_of(problem, trial.candidate) != name_of(problem, own.trial.candidate):
            return False
        if not problem.is_cluster:
            return trial.holders == own.trial.holders
        survives = at_least(own.setup.survives, self.survive or "disk")
        needless = {"survive": self.survive} if survives else {}
        return trial.rules | needless == own.trial.rules | needless

    def _estimate(self, trials: Sequence[Trial]) -> None:
        with self._bar("estimating", len(trials)) as advance:
            for trial in trials:
                if not self._is_yours_again(trial):
                    with self._leaving_out(trial.candidate):
                        outcome = estimated(self.problem, trial, self.survive or "host")
                        _ = outcome.durability  # repairs may not keep up
                        self.outcomes.append(outcome)
                advance(1)

    def _measure(self) -> None:
        """A cluster's rows are all measured or all estimated, so that their times compare."""
        self._sort()
        left, chosen = float(_MEASURING_WORK), []
        for outcome in self.outcomes:
            if outcome.work <= left:
                chosen.append(outcome)
                left -= outcome.work
        if self.problem.is_cluster and len(chosen) < len(self.outcomes):
            return
        with self._bar("measuring", len(chosen) + 1) as advance:
            for outcome in chosen:
                self._measure_one(outcome)
                advance(1)
            self._sort()
            while self._is_due(self.outcomes[0]):
                self._measure_one(self.outcomes[0])
                self._sort()

    def _is_due(self, winner: Outcome) -> bool:
        return winner.method != "measured" or (self._takes_bytes(winner) and not winner.verified)

    def _takes_bytes(self, outcome: Outcome) -> bool:
        asked, setup = self.problem.scenario.data.payload == "real", outcome.setup
        small = setup.data.size <= REAL_BYTES_UP_TO and setup.config.code.has_matrices
        return asked and small and outcome is self.outcomes[0]

    def _measure_one(self, outcome: Outcome) -> None:
        if self._progress and outcome.work > _SLOW_WORK:
            terminal.warn(
                "measuring the winner will take minutes or more; less data, a larger repair.slice "
                "or a smaller code makes it quicker"
            )
        with self._leaving_out(outcome.trial.candidate):
            found = measured(outcome, real_bytes=self._takes_bytes(outcome))
            self.outcomes[self.outcomes.index(outcome)] = found
        self.outcomes = [x for x in self.outcomes if x is not outcome]

    def _sort(self) -> None:
        if not self.outcomes:
            reason = next(iter(self._refused), None) or "; ".join(self.left_out)
            raise InputError(f"no code can be advised: {reason}")
        # Of equals the first wins, and the user's own needs no change.
        self.outcomes.sort(key=lambda outcome: not outcome.trial.yours)
        barred = [x for x in self.outcomes if self.excluded(x)]
        if len(barred) == len(self.outcomes):
            best = max(barred, key=lambda x: (not x.trial.yours, x.durability.nines))
            cause = next((x.label for x in best.durability.causes), "too rare to name")
            raise InputError(
                f"no choice is within the limits: the most durable is "
                f"{name_of(self.problem, best.trial.candidate)}, with "
                f"{format_nines(best.durability.nines, 2)} nines, and {self.excluded(best)}. "
                f"Its leading cause of loss is {cause}; "
                "lower --min-nines, allow more parity, or let repairs run faster"
            )
        self.outcomes = [
            outcome
            for part in ([x for x in self.outcomes if x not in barred], barred)
            for outcome in ranked(part, lambda x: x.score, lambda x: x.trial.candidate.code)
        ]

    @contextmanager
    def _leaving_out(self, one: Candidate) -> Iterator[None]:
        """What stops plain RS or the user's own code stops the advice."""
        name = name_of(self.problem, one)
        try:
            yield
        except NotSurvivedError:
            self._too_frail.append(name)
        except InputError as error:
            if one is self.problem.plain or one is self.problem.yours:
                raise
            too_wide = str(error).startswith(("code.n:", "placement.among: the code"))
            hosts = (it for it in self.problem.network.vertices.values() if not it.switch)
            sharing_helps = one.code.n <= sum(host.disks for host in hosts)
            reason = _TOO_FEW_HOSTS if sharing_helps else "fewer disks than nodes"
            self._refused[reason if too_wide else str(error)].append(name)

    def _bar(self, label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        return terminal.progress(label, total, shown=self._progress)
