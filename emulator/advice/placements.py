"""Searches for a code's placement. Distances suggest placements, and estimates judge them."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, islice, permutations, zip_longest
from math import comb, perm

import numpy as np

from meshmend.codes import LinearCode
from meshmend.emulator.advice.distances import Distances
from meshmend.emulator.advice.estimator import Estimator, is_symmetric
from meshmend.emulator.advice.problem import Holders
from meshmend.emulator.advice.ranking import Score

_STARTS_SHARE = 5  # one try in so many goes to starting points
_PATIENCE_SHARE = 4  # a descent ends once this share of the tries has brought nothing
_MOST_DESCENTS = 30
_RESTART_MOVES = 2


class PlacementSearch:
    """Descends from the best starts, and then from changes to the best placement so far."""

    def __init__(
        self, distances: Distances, estimator: Estimator, code: LinearCode, tries: int
    ) -> None:
        self._space = distances.space
        self._distances = distances
        self._estimator = estimator
        self._code = code
        self._tries = tries
        self._scores: dict[Holders, Score] = {}

    def best_from(self, starts: Sequence[Holders], *, given: int) -> Holders:
        """The first `given` starts are always tried. Of equals, the first tried stays."""
        for holders in starts[: max(given, self._tries // _STARTS_SHARE)]:
            self._score(holders)
        if (every := self._every_placement()) is not None:
            for holders in every:
                self._score(holders)
            return self._best()
        leading = sorted(self._scores, key=self._scores.__getitem__)[:2]
        for holders in islice(chain(leading, self._restarts()), _MOST_DESCENTS):
            if self._spent():
                break
            self._descend(holders)
        return self._best()

    def _every_placement(self) -> Iterator[Holders] | None:
        """None if there are more than the tries allow, or if nodes must share hosts."""
        pool, n = self._space.pool.names, self._space.n
        count, choose = (comb, combinations) if is_symmetric(self._code) else (perm, permutations)
        if not 0 < count(len(pool), n) <= self._tries:
            return None
        return filter(self._space.allows, choose(pool, n))

    def _descend(self, holders: Holders) -> None:
        patience = max(self._tries // _PATIENCE_SHARE, 1)
        while True:
            bar, tried = self._score(holders), len(self._scores)
            for neighbour in self._neighbours(holders):
                if self._spent() or len(self._scores) - tried >= patience:
                    return
                if self._score(neighbour) < bar:
                    holders = neighbour
                    break
            else:
                return

    def _neighbours(self, holders: Holders) -> Iterator[Holders]:
        moves = self._distances.moves(holders, self._code.d)
        exchanges = () if is_symmetric(self._code) else self._distances.exchanges(holders)
        in_turn = zip_longest(moves, exchanges, self._space.group_moves(holders))
        return filter(self._space.allows, filter(None, chain.from_iterable(in_turn)))

    def _restarts(self) -> Iterator[Holders]:
        random = np.random.default_rng(0)  # no seed may change the advice
        while True:
            holders = self._best()
            for _ in range(_RESTART_MOVES):
                near = list(islice(self._neighbours(holders), 4 * self._space.n)) or [holders]
                holders = near[random.integers(len(near))]
            yield holders

    def _score(self, holders: Holders) -> Score:
        if is_symmetric(self._code):
            holders = tuple(self._space.pool.network.sorted(holders))
        if holders not in self._scores:
            self._scores[holders] = self._estimator.score(self._code, holders)
        return self._scores[holders]

    def _spent(self) -> bool:
        return len(self._scores) >= self._tries

    def _best(self) -> Holders:
        return min(self._scores, key=self._scores.__getitem__)
