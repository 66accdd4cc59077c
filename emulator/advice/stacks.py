"""The stacks that are worth estimating.

Stacks of two codes can win in two ways, and only those are tried. A stack's traffic is the mean of
its parts' traffic, weighted by their shares of the data. So it saves traffic only by using up an
overhead limit that its better part would pass alone. Time is a maximum over links, so there parts
of different degrees can beat each part alone.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations, product
from math import gcd
from typing import NamedTuple

from meshmend.emulator.advice.problem import Candidate, Problem, overhead
from meshmend.errors import ParameterError

_MOST_COPIES = 8
_USUAL_MOST_M = 1024  # a larger stack only comes a little closer to some proportion
_FILLING_STACKS = 3
_DEGREES_MIXED = 3
_SHARES = (Fraction(1, 3), Fraction(1, 2), Fraction(2, 3))


class _Mix(NamedTuple):
    first: Candidate
    second: Candidate
    copies: tuple[int, int]

    @property
    def M(self) -> int:
        return self.copies[0] * self.first.code.M + self.copies[1] * self.second.code.M

    @property
    def share(self) -> Fraction:
        """Of the data, in the second code."""
        return Fraction(self.copies[1] * self.second.code.M, self.M)

    @property
    def overhead(self) -> Fraction:
        first, second = overhead(self.first.code), overhead(self.second.code)
        return first + self.share * (second - first)


def can_share(problem: Problem, plain: Candidate, over_limit: Candidate) -> bool:
    """Whether the limit leaves room for any of a code that passes it alone."""
    return any(_mixes(problem, plain, over_limit))


def filling_stacks(problem: Problem, means: Mapping[Candidate, float]) -> list[Candidate]:
    """Those that promise to beat every code that fits, given each code's mean."""
    fitting = [one for one in means if problem.fits(overhead(one.code))]
    bar = min(means[one] for one in fitting)

    def expected(mix: _Mix) -> tuple[float, int]:
        first, second = means[mix.first], means[mix.second]
        return first + float(mix.share) * (second - first), mix.M

    better = [one for one in means if means[one] < bar]
    best_of_pairs = (
        min(_mixes(problem, *pair), key=expected, default=None) for pair in product(fitting, better)
    )
    promising = [mix for mix in best_of_pairs if mix and expected(mix)[0] < bar]
    return _built(sorted(promising, key=expected)[:_FILLING_STACKS])


def mixed_degree_stacks(problem: Problem, ranked: Sequence[Candidate]) -> list[Candidate]:
    """Pairs from the best code of each leading degree and of degree k, in three proportions."""
    by_degree: dict[int, Candidate] = {}
    for one in ranked:
        if _can_be_part(one):
            by_degree.setdefault(one.code.d, one)
    degrees = sorted({*list(by_degree)[:_DEGREES_MIXED], ranked[0].code.k})
    chosen = []
    for low, high in combinations(degrees, 2):
        if mixes := list(_mixes(problem, by_degree[low], by_degree[high])):
            chosen += [_nearest(mixes, share) for share in _SHARES]
    return _built(list(dict.fromkeys(chosen)))


def _nearest(mixes: Sequence[_Mix], share: Fraction) -> _Mix:
    return min(mixes, key=lambda mix: (abs(mix.share - share), mix.M))


def _can_be_part(one: Candidate) -> bool:
    code = one.code
    return code.regenerating and code.has_matrices and code.family not in ("stack", "custom")


def _mixes(problem: Problem, first: Candidate, second: Candidate) -> Iterator[_Mix]:
    if not (_can_be_part(first) and _can_be_part(second)):
        return
    # A small code takes more copies to weigh as much as its partner.
    steps = max(1, second.code.M // first.code.M), max(1, first.code.M // second.code.M)
    for counts in product(range(1, _MOST_COPIES + 1), repeat=2):
        for a, b in dict.fromkeys([counts, (counts[0] * steps[0], counts[1] * steps[1])]):
            common = gcd(a, b)
            mix = _Mix(first, second, (a // common, b // common))
            small = (problem.max_message or _USUAL_MOST_M) >= mix.M and sum(
                mix.copies
            ) <= 4 * _MOST_COPIES
            if small and problem.fits(mix.overhead):
                yield mix


def _built(mixes: Sequence[_Mix]) -> list[Candidate]:
    stacks = []
    for first, second, copies in mixes:
        parts = [
            {key: value for key, value in one.table.items() if key not in ("n", "k")}
            | {"copies": count}
            for one, count in zip((first, second), copies, strict=True)
        ]
        table = {"family": "stack", "n": first.code.n, "k": first.code.k, "parts": parts}
        with contextlib.suppress(ParameterError):  # past the size limits of all codes
            stacks.append(Candidate.of(table))
    return stacks
