"""How many lost nodes a code survives, and which share of the larger losses."""

import random
from dataclasses import dataclass
from math import comb

from meshmend.codes import sampling
from meshmend.codes.checks import Check, nodes_promised
from meshmend.codes.linear_code import LinearCode

MOST_EXACT = 10_000
_MOST_SAMPLED = 2_000
_EXACT_BUDGET = 5 * sampling.BUDGET  # for one number of lost nodes


@dataclass(frozen=True)
class Losses:
    """Of `patterns` sets of `lost` nodes, out of all `possible`, so many leave the data whole."""

    lost: int
    decodable: int
    patterns: int
    possible: int

    @property
    def sampled(self) -> bool:
        return self.patterns < self.possible


@dataclass(frozen=True)
class Distance:
    """The fewest lost nodes that can lose data. If it is not `exact`, it is an upper bound."""

    value: int
    exact: bool
    losses: list[Losses]  # from the distance up, until nothing decodes


def distance(code: LinearCode, retrieval: Check) -> Distance:
    """`retrieval` is the code's check, which it has passed."""
    formula = code._construction.distance()
    if formula and code.any_k_decode:
        possible = comb(code.n, formula)
        return Distance(formula, True, [Losses(formula, 0, possible, possible)])
    exact = bool(formula) or retrieval.exhaustive
    counts = range(code.n - nodes_promised(code) + 1, code.n - -(-code.M // code.l) + 2)
    losses: list[Losses] = []
    for lost in counts:
        found = count_decodable(code, lost, _patterns_to_try(code, lost, len(counts)))
        if formula or losses or found.decodable < found.patterns:
            losses.append(found)
        else:
            exact = not found.sampled
        if not (found.decodable or found.sampled):
            break
    return Distance(losses[0].lost, exact, losses)


def count_decodable(code: LinearCode, lost: int, most: int) -> Losses:
    """Try every pattern, or a seeded sample of `most` if there are more."""
    left, possible = code.n - lost, comb(code.n, lost)
    if left * code.l < code.M:
        return Losses(lost, 0, possible, possible)
    survivors = sampling.subsets(range(code.n), left, most, random.Random(0))
    return Losses(lost, sum(map(code.decodes, survivors)), min(most, possible), possible)


def _patterns_to_try(code: LinearCode, lost: int, shares: int) -> int:
    left, possible = code.n - lost, comb(code.n, lost)
    if possible <= min(MOST_EXACT, sampling.affordable_ranks(code, _EXACT_BUDGET, left)):
        return possible
    return min(_MOST_SAMPLED, sampling.affordable_ranks(code, sampling.BUDGET // shares, left))
