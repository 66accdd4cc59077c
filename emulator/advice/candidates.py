"""Which codes are worth estimating, and which had to be left out. Closed forms only."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from meshmend.codes import LinearCode, families
from meshmend.codes.algebra.field import GF256
from meshmend.codes.construction import Shape
from meshmend.emulator.advice.problem import Candidate, Problem, limit_admitting, overhead
from meshmend.emulator.common.units import counted
from meshmend.emulator.scenario.code_label import full_label, label
from meshmend.errors import InputError, ParameterError

# The shapes in common use. docs/advise.md lists them.
MENU: tuple[dict[str, Any], ...] = (
    {"family": "replication", "n": 3},
    *({"family": "rs", "n": n, "k": k} for n, k in ((4, 2), (6, 4), (9, 6), (11, 8), (12, 8))),
    *({"family": "rs", "n": n, "k": k} for n, k in ((14, 10), (20, 17))),
    *({"family": "clay", "n": n, "k": k, "d": n - 1} for n, k in ((6, 4), (9, 6), (14, 10))),
    {"family": "hitchhiker", "n": 14, "k": 10},
    *({"family": "lrc", "k": k, "groups": 2, "globals": 2} for k in (6, 12)),
)

# Their helpers read only what they send, which counts where disks are slow.
_READ_LITTLE = ("clay", "polygonal", "layered")
_NAMED = 3  # of the codes that are left out for one reason

_Point = tuple[int, Fraction, Fraction]


@dataclass(frozen=True)
class EligibleCodes:
    fitting: list[Candidate]  # plain RS first, if n and k were given
    over_limit: list[Candidate]  # they store too much alone, but may be part of a stack
    left_out: list[str]


def eligible_codes(problem: Problem) -> EligibleCodes:
    return _from_menu(problem) if problem.plain is None else _with_shape(problem, problem.plain)


def name_of(problem: Problem, one: Candidate) -> str:
    return label(one.table) if problem.plain else full_label(one.code)


def _from_menu(problem: Problem) -> EligibleCodes:
    menu = [*map(Candidate.of, MENU)]
    over = [one for one in menu if not problem.fits(overhead(one.code))]
    large = [one for one in menu if one not in over and not problem.admits(one.code.M)]
    if not (fitting := [one for one in menu if one not in (*over, *large)]):
        least = min(menu, key=lambda one: overhead(one.code)).code
        raise InputError(
            f"no code of the menu is within the limits; {full_label(least)} stores least, and "
            f"takes --max-overhead {limit_admitting(overhead(least))} and --max-message {least.M}"
        )
    left_out = _over_limit(over)
    if large:
        names = [full_label(one.code) for one in large]
        left_out.append(_over_max_message(names, [one.code.M for one in large]))
    return EligibleCodes(fitting, [], left_out)


def _with_shape(problem: Problem, plain: Candidate) -> EligibleCodes:
    n, k, yours = plain.code.n, plain.code.k, problem.yours
    shapes, beyond = _regenerating(n, k)
    shapes += families.shapes("hitchhiker", n, k, GF256)
    vertices = problem.network.vertices.values()
    reads_count = problem.goal == "time" and any(v.disk or v.compute for v in vertices)
    kept = _without_twins((x for x in shapes if problem.admits(x.M)), reads_count=reads_count)
    covered = {*map(_point, kept), *([_point(yours.code)] if yours else [])}
    # With one group, or with groups of k, no repair is local.
    kept += [
        shape for shape in families.shapes("lrc", n, k, GF256) if shape.parameters["groups"] > 1
    ]
    kept += [shape for shape in families.shapes("tamo-barg", n, k, GF256) if shape.d < k]
    codes = [plain if x.family == "rs" else Candidate.of(_table_of(x)) for x in kept]
    if yours and label(yours.table) not in {label(one.table) for one in codes}:
        codes += [yours] * problem.fits(overhead(yours.code))  # whatever its size
    over = [one for one in codes if not problem.fits(overhead(one.code))]

    def missed(found: Iterable[Shape]) -> list[Shape]:
        new = (x for x in found if problem.fits(overhead(x)) and _point(x) not in covered)
        return _without_twins(new, reads_count=False)

    left_out = _over_limit(over)
    if large := missed(shapes):
        left_out.append(_over_max_message(_labels(large), [shape.M for shape in large]))
    covered.update(map(_point, large))
    if beyond := missed(beyond):
        left_out.append(f"{_examples(_labels(beyond))}, past the sizes that meshmend can build")
    return EligibleCodes([one for one in codes if one not in over], over, left_out)


def _regenerating(n: int, k: int) -> tuple[list[Shape], list[Shape]]:
    """Those that can run, if only with lengths, and those that cannot."""
    shapes, beyond = [*families.candidates(n, k)], list[Shape]()
    for family in families.KEYS:
        for parameters in _choices(family, n, k):
            with contextlib.suppress(ParameterError):
                sizes = families.module_of(family).sizes(field=GF256, **parameters)
                if (shape := Shape(family, parameters, n, k, *sizes)) not in shapes:
                    wide = family == "clay" and families.wide_shape_of(family, parameters, GF256)
                    (shapes if wide else beyond).append(shape)
    return shapes, beyond


def _choices(family: str, n: int, k: int) -> Iterator[dict[str, int]]:
    keys = "n", "k", *families.ALL_KEYS[family]
    for values in families.module_of(family).choices(n, k):
        yield dict(zip(keys, (n, k, *values), strict=True))


def _table_of(shape: Shape) -> dict[str, Any]:
    return {"family": shape.family, **shape.parameters}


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


def _over_limit(codes: Sequence[Candidate]) -> list[str]:
    if not codes:
        return []
    enough = limit_admitting(max(overhead(one.code) for one in codes))
    return [f"{counted(len(codes), 'code')} over the overhead limit, up to --max-overhead {enough}"]


def _over_max_message(names: Sequence[str], sizes: Sequence[int]) -> str:
    return f"{_examples(names)} with too large an M; try --max-message {max(sizes)}"


def _labels(shapes: Iterable[Shape]) -> list[str]:
    return [label(_table_of(shape)) for shape in shapes]


def _examples(names: Sequence[str]) -> str:
    named = [*names[:_NAMED], *["..."] * (len(names) > _NAMED)]
    return f"{counted(len(names), 'code')} ({', '.join(named)})"
