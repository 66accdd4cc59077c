"""How often a placement loses data, and of what, given how its components fail."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from meshmend.emulator.durability.components import Components
from meshmend.emulator.durability.enumeration import Enumeration, Failures, Steps
from meshmend.emulator.durability.overlap import Overlap
from meshmend.emulator.durability.patterns import Patterns
from meshmend.emulator.durability.shapes import Alike, sort_by_shape
from meshmend.errors import InputError

_STATES_BY_NODE = 40_000  # over all groups
# With `sampling` at 1.
_SHAPES = 160
_SHAPES_IF_SHARED = 40  # each has more terms
_DRAWS = 4000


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
    components: Components, failures: Failures, seed: int, sampling: float
) -> Frequency:
    most_shapes = _SHAPES if failures.shared_load is None else _SHAPES_IF_SHARED
    patterns, shapes, averaged = _enumerate(components, failures, ceil(most_shapes * sampling))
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
        overlap = Overlap(components, patterns, failures.odds, seed)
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
    components: Components, failures: Failures, most_shapes: int
) -> tuple[Patterns, list[tuple[Alike, Steps]], bool]:
    def enumerated(patterns: Patterns) -> list[tuple[Alike, Steps]]:
        enumeration = Enumeration(patterns, failures)
        shapes = sort_by_shape(components, patterns.units, most_shapes)
        return [(alike, enumeration.steps(alike.shape)) for alike in shapes]

    shapes = enumerated(patterns := Patterns.by_group(components.losses))
    # While each node fails by itself, all the sets of a state are equally likely.
    inexact = patterns.mixed and any(len(x.shape.inside) < len(patterns.units) for x, _ in shapes)
    by_node = Patterns.by_node(components.losses)
    if inexact and by_node.states * components.groups <= _STATES_BY_NODE:
        shapes, inexact = enumerated(patterns := by_node), False
    stand_in = any(len(alike.groups) < len(alike.stands_for) for alike, _ in shapes)
    return patterns, shapes, inexact or stand_in or patterns.sampled
