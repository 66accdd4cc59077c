"""How often a placement loses data, and of what, given how its components fail."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np

from meshmend.emulator.common import terminal
from meshmend.emulator.durability.components import Alike, Components, shape_of, sort_by_shape
from meshmend.emulator.durability.enumeration import (
    DOWN,
    EITHER,
    LAST,
    Enumeration,
    Failures,
    Steps,
)
from meshmend.emulator.durability.patterns import Patterns
from meshmend.emulator.placement.pool import Truths
from meshmend.emulator.placement.survival import fatal_sets
from meshmend.errors import InputError
from meshmend.nodes.inventory import Numbers
from meshmend.nodes.planning.arcs import Floats

_STATES_BY_NODE = 40_000  # over all groups; up to so many, each node is told from the others
# The sizes of samples, with `sampling` at 1.
_SHAPES = 160
_SHAPES_IF_SHARED = 40  # each has more terms
_DRAWS = 4000
_FIRST_DRAWS = 24  # for each cause that may matter
_NEGLIGIBLE = 1e-3  # of the losses that are sure


class OverloadError(InputError):
    """Repairs cannot keep up with failures, so there is no steady rate of loss."""


@dataclass(frozen=True)
class Frequency:
    by_cause: dict[tuple[int, ...], float]  # losses a year, by the failures of each kind
    of_a_stripe: float
    standard_error: float
    upper_bound: bool
    averaged: bool  # over sampled shapes, or over sets of nodes that are not all alike


def loss_frequency(
    components: Components,
    failures: Failures,
    seed: int,
    sampling: float,
    *,
    progress: bool = False,
) -> Frequency:
    for kind, odds in zip(components.kinds, failures.odds, strict=True):
        if odds >= 1:
            raise OverloadError(f"a {kind} fails {odds:.3g} times during one of its rebuilds")
    if (load := failures.shared_load or 0) >= 1:
        raise OverloadError(f"each day's failures take {load:.3g} days to repair")
    most_shapes = _SHAPES if failures.shared_load is None else _SHAPES_IF_SHARED
    patterns, shapes, averaged = _enumerate(
        components, failures, ceil(most_shapes * sampling), progress=progress
    )
    afr, kinds = np.array(failures.afr), len(components.kinds)
    alone = np.bincount(components.kind_of[~components.survivable], minlength=kinds) * afr
    of_shapes = [
        steps.rates.sum() + sum(afr[x.kind] for x in alike.shape.components() if x.fatal_alone)
        for alike, steps in shapes
    ]
    stripes = [components.stripes[alike.stands_for].sum() for alike, _ in shapes]
    rows = np.vstack([steps.causes for _, steps in shapes])
    causes, numbers = np.unique(rows, axis=0, return_inverse=True)
    numbers = numbers.ravel()
    summed = np.concatenate([steps.rates * len(alike.stands_for) for alike, steps in shapes])
    rates, error = np.bincount(numbers, summed).astype(float), 0.0
    overlaps = components.groups > 1 and len(causes) > 0
    if overlaps and failures.shared_load is None:
        overlap = Overlap(components, patterns, failures.odds, seed, progress=progress)
        if overlap.often_lost():
            raise OverloadError("at most times, some stripe has lost more nodes than it can spare")
        sure = max(alone.sum(), *of_shapes)
        rates, error = overlap.correct(shapes, numbers, summed, sure, int(_DRAWS * sampling))
    every = [*np.eye(kinds, dtype=int).tolist(), *causes.tolist()]
    by_cause = zip(map(tuple, every), [*alone.tolist(), *rates.tolist()], strict=True)
    return Frequency(
        by_cause={cause: rate for cause, rate in by_cause if rate},
        of_a_stripe=float(np.average(of_shapes, weights=stripes)),
        standard_error=error,
        upper_bound=overlaps and failures.shared_load is not None,
        averaged=averaged,
    )


def _enumerate(
    components: Components, failures: Failures, most_shapes: int, *, progress: bool
) -> tuple[Patterns, list[tuple[Alike, Steps]], bool]:
    def enumerated(patterns: Patterns) -> list[tuple[Alike, Steps]]:
        enumeration = Enumeration(patterns, failures)
        shapes = sort_by_shape(components, patterns.units, most_shapes)
        found = []
        with terminal.progress("counting losses", len(shapes), shown=progress) as advance:
            for alike in shapes:
                found.append((alike, enumeration.steps(alike.shape)))
                advance(1)
        return found

    shapes = enumerated(patterns := Patterns.by_group(components.losses))
    # While each node fails by itself, all the sets of a state are equally likely.
    inexact = patterns.mixed and any(len(x.shape.inside) < len(patterns.units) for x, _ in shapes)
    by_node = Patterns.by_node(components.losses)
    if inexact and by_node.states * components.groups <= _STATES_BY_NODE:
        shapes, inexact = enumerated(patterns := by_node), False
    stand_in = any(len(alike.groups) < len(alike.stands_for) for alike, _ in shapes)
    return patterns, shapes, inexact or stand_in or patterns.sampled


class Overlap:
    """Corrects the sum over groups for events that lose several groups at once, by seeded draws.

    A draw is a fatal step of one group, by its rate, with every other component down by its own
    chance. It scores 0 if some group is lost already, and else 1 / the groups that it loses.
    """

    def __init__(
        self,
        components: Components,
        patterns: Patterns,
        odds: Sequence[float],
        seed: int,
        *,
        progress: bool,
    ) -> None:
        self._components, self._progress = components, progress
        self._members = cache(
            lambda group: np.array(shape_of(components, patterns.units, group)[1])
        )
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
    ) -> tuple[Floats, float]:
        """The corrected rate of each cause, and the standard error of their sum.

        `causes` and `rates` have each fatal step of the shapes, in one row.
        `sure` is a rate that the losses do not fall below.
        """
        sums = np.bincount(causes, rates).astype(float)
        scores: list[list[float]] = [[] for _ in sums]

        def add(counts: Iterable[int]) -> tuple[Floats, Floats]:
            drawn = []
            for cause, count in enumerate(counts):
                own = np.flatnonzero(causes == cause)
                drawn.append(self._random.choice(own, count, p=rates[own] / sums[cause]))
            chosen = np.sort(np.concatenate(drawn))
            with terminal.progress("sampling", len(chosen), shown=self._progress) as advance:
                for cause, score in zip(causes[chosen], self._scores(shapes, chosen), strict=True):
                    scores[cause].append(score)
                    advance(1)
            means = np.array([np.mean(each or 1) for each in scores])
            return sums * means, sums * np.array([np.std(each or 0) for each in scores])

        sure = max(sure, sums.sum() / self._components.groups)
        corrected, spreads = add(np.where(sums > _NEGLIGIBLE * sure, _FIRST_DRAWS, 0))
        # The first draws may all be alike by chance, so a large cause gets more in any case.
        needs = spreads + corrected / 4
        if needs.any():
            corrected, spreads = add((draws * needs / max(needs.sum(), sure / 4)).astype(int))
        errors = spreads / np.sqrt([len(each) or 1 for each in scores])
        return corrected, float(np.hypot.reduce(errors))

    def _scores(self, shapes: Sequence[tuple[Alike, Steps]], chosen: Numbers) -> Iterable[float]:
        start = 0
        for alike, steps in shapes:
            own = chosen[(start <= chosen) & (chosen < start + len(steps.fatal))] - start
            start += len(steps.fatal)
            if len(own):
                groups = self._random.choice(alike.groups, len(own)).tolist()
                drawn = steps.terms.draw(steps.fatal[own], self._random)
                yield from map(self._score, groups, drawn)

    def _score(self, group: int, step: Numbers) -> float:
        own = self._members(group)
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
