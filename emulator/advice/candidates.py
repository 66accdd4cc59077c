"""Which codes are worth estimating, and which had to be left out. Closed forms only.

Stacks of two codes can win in two ways, and only those are tried. A stack's traffic is the mean of
its parts' traffic, weighted by their shares of the data. So it saves traffic only by using up an
overhead limit that its better part would pass alone. Time is a maximum over links, so there parts
of different degrees can beat each part alone.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product
from math import gcd
from typing import Any, NamedTuple

from meshmend.codes import LinearCode, families
from meshmend.codes.algebra.field import GF256
from meshmend.codes.construction import Shape
from meshmend.emulator.advice.problem import Candidate, Problem, overhead
from meshmend.errors import ParameterError

# Their helpers read only what they send, which counts where disks are slow.
_READ_LITTLE = ("clay", "polygonal", "layered")

_Point = tuple[int, Fraction, Fraction]

_MOST_COPIES = 8
_FILLING_STACKS = 3
_DEGREES_MIXED = 3
_SHARES = (Fraction(1, 3), Fraction(1, 2), Fraction(2, 3))


@dataclass(frozen=True)
class EligibleCodes:
    fitting: list[Shape]  # plain RS first
    over_limit: list[Shape]  # they store too much alone, but may be part of a stack
    too_large: list[Shape]  # within the overhead limit, and unlike any that fits; smallest first


def eligible_codes(problem: Problem) -> EligibleCodes:
    shapes = list(families.candidates(problem.n, problem.k))
    with contextlib.suppress(ParameterError):  # no regenerating code, but any k nodes decode
        shapes.append(families.shape_of("hitchhiker", {"n": problem.n, "k": problem.k}))
    small = [shape for shape in shapes if problem.max_message >= shape.M]
    vertices = problem.network.vertices.values()
    reads_count = problem.goal == "time" and any(v.disk or v.compute for v in vertices)
    kept = _without_twins(small, reads_count=reads_count)
    covered = {_point(shape) for shape in kept}
    if problem.yours:  # which is tried whatever its size
        covered.add(_point(problem.yours.code))
    too_large = (
        shape
        for shape in _of_any_size(problem.n, problem.k)
        if problem.fits(overhead(shape)) and _point(shape) not in covered
    )
    return EligibleCodes(
        fitting=[shape for shape in kept if problem.fits(overhead(shape))],
        over_limit=[shape for shape in kept if not problem.fits(overhead(shape))],
        too_large=_without_twins(too_large, reads_count=False),
    )


def table_of(shape: Shape) -> dict[str, Any]:
    return {"family": shape.family, **shape.parameters}


def label(table: dict[str, Any]) -> str:
    """A code in a few words, like `clay d=11` or `stack of 2 × rs + pm-msr d=8`."""
    if table["family"] == "stack":
        parts = (
            (f"{part['copies']} × " if part.get("copies", 1) > 1 else "") + label(part)
            for part in table["parts"]
        )
        return f"stack of {' + '.join(parts)}"
    keys = families.ALL_KEYS.get(table["family"], ())
    return " ".join([table["family"], *(f"{key}={table[key]}" for key in keys)])


def _point(shape: Shape | LinearCode) -> _Point:
    """Codes that agree here store and send the same share of the data."""
    return shape.d, Fraction(shape.l, shape.M), Fraction(shape.beta, shape.M)


def _without_twins(shapes: Iterable[Shape], *, reads_count: bool) -> list[Shape]:
    """Smallest first, each unless a smaller one does all that it does."""
    kept: list[Shape] = []
    twins: dict[_Point, list[Shape]] = {}
    for shape in sorted(shapes, key=lambda shape: (shape.l, _has_compulsory_helpers(shape))):
        earlier = twins.setdefault(_point(shape), [])
        if not any(_replaces(twin, shape, reads_count=reads_count) for twin in earlier):
            earlier.append(shape)
            kept.append(shape)
    return kept


def _replaces(twin: Shape, shape: Shape, *, reads_count: bool) -> bool:
    if reads_count and shape.family in _READ_LITTLE and twin.family not in _READ_LITTLE:
        return False
    return not _has_compulsory_helpers(twin)


def _has_compulsory_helpers(shape: Shape) -> bool:
    return shape.family == "clay" and shape.d < shape.n - 1


def _of_any_size(n: int, k: int) -> Iterator[Shape]:
    for family, keys in families.KEYS.items():
        module = families.module_of(family)
        for values in module.choices(n, k):
            parameters = dict(zip(("n", "k", *keys), (n, k, *values), strict=True))
            with contextlib.suppress(ParameterError):
                yield Shape(family, parameters, n, k, *module.sizes(field=GF256, **parameters))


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
    degrees = sorted({*list(by_degree)[:_DEGREES_MIXED], problem.k})
    chosen = []
    for low, high in combinations(degrees, 2):
        if mixes := list(_mixes(problem, by_degree[low], by_degree[high])):
            chosen += [_nearest(mixes, share) for share in _SHARES]
    return _built(list(dict.fromkeys(chosen)))


def _nearest(mixes: Sequence[_Mix], share: Fraction) -> _Mix:
    return min(mixes, key=lambda mix: (abs(mix.share - share), mix.M))


def _can_be_part(one: Candidate) -> bool:
    return one.code.regenerating and one.code.family not in ("stack", "custom")


def _mixes(problem: Problem, first: Candidate, second: Candidate) -> Iterator[_Mix]:
    if not (_can_be_part(first) and _can_be_part(second)):
        return
    # A small code takes more copies to weigh as much as its partner.
    steps = max(1, second.code.M // first.code.M), max(1, first.code.M // second.code.M)
    for counts in product(range(1, _MOST_COPIES + 1), repeat=2):
        for a, b in dict.fromkeys([counts, (counts[0] * steps[0], counts[1] * steps[1])]):
            common = gcd(a, b)
            mix = _Mix(first, second, (a // common, b // common))
            small = problem.max_message >= mix.M and sum(mix.copies) <= 4 * _MOST_COPIES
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
