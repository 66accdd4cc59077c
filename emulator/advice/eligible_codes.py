"""Which single codes are worth estimating, and which had to be left out. Closed forms only."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from meshmend.codes import LinearCode, families
from meshmend.codes.algebra.field import GF256
from meshmend.codes.construction import Shape
from meshmend.emulator.advice.problem import Problem, overhead
from meshmend.errors import ParameterError

# Their helpers read only what they send, which counts where disks are slow.
_READ_LITTLE = ("clay", "polygonal", "layered")

_Point = tuple[int, Fraction, Fraction]


@dataclass(frozen=True)
class EligibleCodes:
    fitting: list[Shape]  # plain RS first
    over_limit: list[Shape]  # they store too much alone, but may be part of a stack
    too_large: list[Shape]  # within the overhead limit, and unlike any that fits; smallest first


def eligible_codes(problem: Problem) -> EligibleCodes:
    shapes = families.candidates(problem.n, problem.k)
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
