"""Corrects the sum over groups for events that lose several groups at once, by seeded draws.

A draw is a fatal step of one group, by its rate, with every other component down by its own chance.
It scores 0 if some group is lost already, and else 1 / the groups that the last failure loses.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.enumeration import DOWN, EITHER, LAST, Steps
from meshmend.emulator.durability.patterns import Patterns
from meshmend.emulator.durability.shapes import Alike, shape_of
from meshmend.emulator.placement.pool import Truths
from meshmend.emulator.placement.survival import fatal_sets
from meshmend.nodes.inventory import Numbers
from meshmend.nodes.planning.arcs import Floats

_FIRST_DRAWS = 24  # for each cause that may matter
_NEGLIGIBLE = 1e-3  # of the losses that are sure


class Corrected(NamedTuple):
    rates: Floats  # of each cause
    standard_error: float  # of their sum


class Overlap:
    def __init__(
        self, components: Components, patterns: Patterns, odds: Sequence[float], seed: int
    ) -> None:
        self._components, self._units = components, patterns.units
        self._fewest = min(patterns.fewest_fatal, components.losses.most + 1)
        self._random = np.random.default_rng(seed)
        chances = np.array([each / (1 + each) for each in odds])
        self._chances = chances[components.kind_of] * components.survivable

    def often_lost(self) -> bool:
        """Whether, at most times, some group has lost too much."""
        down = (np.flatnonzero(self._draw_all()) for _ in range(_FIRST_DRAWS))
        return sum(bool(self._lost(each)[-1].any()) for each in down) > _FIRST_DRAWS / 2

    def correct(
        self,
        shapes: Sequence[tuple[Alike, Steps]],
        causes: Numbers,
        rates: Floats,
        sure: float,
        draws: int,
    ) -> Corrected:
        """`causes` and `rates` have each fatal step of the shapes, in one row.

        `sure` is a rate that the losses do not fall below.
        """
        sums = np.bincount(causes, rates).astype(float)
        scores: list[list[float]] = [[] for _ in sums]

        def add(counts: Iterable[int]) -> tuple[Floats, Floats]:
            chosen = np.zeros(0, np.int64)
            for cause, count in enumerate(counts):
                own = np.flatnonzero(causes == cause)
                drawn = self._random.choice(own, count, p=rates[own] / sums[cause])
                chosen = np.append(chosen, drawn)
            chosen.sort()
            for cause, score in zip(causes[chosen], self._scores(shapes, chosen), strict=True):
                scores[cause].append(score)
            means = np.array([np.mean(each or 1) for each in scores])
            return sums * means, sums * np.array([np.std(each or 0) for each in scores])

        sure = max(sure, sums.sum() / self._components.groups)
        corrected, spreads = add(_FIRST_DRAWS * (sums > _NEGLIGIBLE * sure))
        # The first draws may all be alike by chance, so a large cause gets more in any case.
        needs = spreads + corrected / 4
        if needs.any():
            corrected, spreads = add((draws * needs / max(needs.sum(), sure / 4)).astype(int))
        errors = spreads / np.sqrt([len(each) or 1 for each in scores])
        return Corrected(corrected, float(np.hypot.reduce(errors)))

    def _scores(self, shapes: Sequence[tuple[Alike, Steps]], chosen: Numbers) -> Iterable[float]:
        start = 0
        for alike, steps in shapes:
            own = chosen[(start <= chosen) & (chosen < start + len(steps.fatal))] - start
            start += len(steps.fatal)
            if len(own):
                groups = self._random.choice(alike.groups, len(own)).tolist()
                yield from map(
                    self._score, groups, steps.terms.draw(steps.fatal[own], self._random)
                )

    def _score(self, group: int, step: Numbers) -> float:
        own = np.array(shape_of(self._components, self._units, group)[1])
        if not self._components.survivable[own[(step == DOWN) | (step == LAST)]].all():
            return 0  # that component's failures are all counted as losses already
        down = self._draw_all()
        down[own] = (step == DOWN) | (down[own] & (step == EITHER))
        before, after = self._lost(np.flatnonzero(down), own[step == LAST])
        before[group], after[group] = False, True
        return 0 if before.any() else 1 / np.count_nonzero(after)

    def _draw_all(self) -> Truths:
        down: Truths = self._random.random(len(self._chances)) < self._chances
        return down

    def _lost(self, *failures: Numbers) -> list[Truths]:
        """Which groups are lost after each of these sets of components has failed in turn."""
        components = self._components
        groups, n = components.disks.shape
        gone, counts, found = np.zeros(groups * n, bool), np.zeros(groups, np.int64), []
        for failed in failures:
            for nodes in map(components.nodes_in, failed.tolist()):
                np.add.at(counts, nodes[~gone[nodes]] // n, 1)
                gone[nodes] = True
            found.append(lost := counts > components.losses.most)
            if len(unsure := np.flatnonzero((counts >= self._fewest) & ~lost)):
                lost[unsure] = fatal_sets(components.losses, gone.reshape(groups, n)[unsure])
        return found
