"""The figures that a sweep's page compares, and their means along an axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from meshmend.emulator.sweeps import statistics
from meshmend.emulator.sweeps.statistics import Group, SampleMean

MOST_NAMED = 30  # more values than this are ranked, not named
GIB = 2**30

# What codes are compared by: each one's column, and how many bytes restored it is for.
PER_RESTORED = {
    "bytes_per_byte": ("payload_bytes", 1),
    "rack_bytes_per_byte": ("cross_rack_bytes", 1),
    "site_bytes_per_byte": ("cross_site_bytes", 1),
    "cost_per_gib": ("cost", GIB),
    "seconds_per_gib": ("seconds", GIB),
}
READ_TIMES = [
    f"{state}_read_{figure}" for state in ("healthy", "degraded") for figure in ("median", "p99")
]
_SUMMED_OVER_STRIPES = "symbols", "bound", "floor"


@dataclass(frozen=True)
class Means:
    axis: str
    values: list[Any]  # those with an `ok` row, in the sweep's order
    strategies: list[str]
    baseline: str | None
    estimates: dict[str, dict[Group, SampleMean]]  # by figure, then by (value, strategy)
    missing: Sequence[Any] = ()  # the values without an `ok` row

    @property
    def numeric(self) -> bool:
        return self.axis != "operation" and all(type(each) in (int, float) for each in self.values)

    @property
    def ranked(self) -> bool:
        return not self.numeric and len(self.values) > MOST_NAMED

    @property
    def figures(self) -> list[str]:
        """A saving needs something to be saved against."""
        return [x for x, found in self.estimates.items() if any(self.of(x, *y) for y in found)]

    def of(self, figure: str, value: object, strategy: str) -> SampleMean | None:
        if "saving" in figure and strategy == self.baseline:
            return None
        return self.estimates[figure].get((value, strategy))


def values_of(table: pa.Table, name: str) -> list[Any]:
    """An older sweep lacks some columns."""
    found: list[Any] = table[name].to_pylist() if name in table.column_names else []
    return found or [None] * table.num_rows


def rows_of(table: pa.Table, names: Sequence[str]) -> list[tuple[Any, ...]]:
    columns = [values_of(table, name) for name in names]
    return [tuple(column[row] for column in columns) for row in range(table.num_rows)]


def varies(table: pa.Table, name: str) -> bool:
    return len(set(values_of(table, name)) - {None}) > 1


def with_ratios(table: pa.Table, axes: Sequence[str]) -> pa.Table:
    """Add the savings and the figures for a byte restored, and make symbols a mean over stripes."""

    def ratios(name: str, divisors: list[Any], factor: int = 1) -> pa.Array:
        pairs = zip(values_of(table, name), divisors, strict=True)
        return pa.array([factor * a / b if a is not None and b else None for a, b in pairs], "f8")

    table = statistics.with_gaps(statistics.with_savings(table, axes))
    restored = _restored_bytes(table)
    # A failed operation's symbols are those of some of its stripes, and a read's of its pieces.
    stripes = [
        None if status == "failed" or kind == "read" else count
        for count, status, kind in rows_of(table, ("stripes", "status", "kind"))
    ]
    columns = {name: ratios(of, restored, size) for name, (of, size) in PER_RESTORED.items()}
    columns |= {name: ratios(name, stripes) for name in _SUMMED_OVER_STRIPES}
    return pa.table({name: table[name] for name in table.column_names} | columns)


def _restored_bytes(table: pa.Table) -> list[int | None]:
    """Sweeps from before that column lost one node of each stripe, or retrieved all its data."""
    if "restored_bytes" in table.column_names:
        return values_of(table, "restored_bytes")
    names = "status", "stripes", "codewords", "lost_rows", "code_M"
    return [
        stripes * codewords * (lost_rows or data_rows) if status == "ok" else None
        for status, stripes, codewords, lost_rows, data_rows in rows_of(table, names)
    ]


def split_reads(table: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The other rows, and the reads. A stream's time says only how long its reads kept coming."""
    is_read = [kind == "read" for kind in values_of(table, "kind")]
    masks = pa.array([not each for each in is_read], "bool"), pa.array(is_read, "bool")
    return table.filter(masks[0]), table.filter(masks[1])


def usual_figures(table: pa.Table) -> list[str]:
    """A codeword of another l has another size, so its symbols compare with nothing."""
    traffic = ["bytes_per_byte"] if varies(table, "code_l") else ["symbols", "floor"]
    return [*traffic, "above_floor", "saving", "seconds", "time_saving"]


def means_by(table: pa.Table, axis: str, figures: Sequence[str]) -> Means:
    """Figures that no row has are left out."""
    found = {name: statistics.estimates_by(table, name, [axis, "strategy"]) for name in figures}
    groups = dict.fromkeys(group for each in found.values() for group in each)
    values = list(dict.fromkeys(value for value, _strategy in groups))
    strategies = list(dict.fromkeys(strategy for _value, strategy in groups))
    estimates = {name: each for name, each in found.items() if each}
    return Means(
        axis, values, strategies, statistics.baseline(table), estimates, never_ok(table, axis)
    )


def never_ok(table: pa.Table, axis: str) -> list[Any]:
    rows = rows_of(table, (axis, "status"))
    fine = {value for value, status in rows if status == "ok"} | {None}
    return list(dict.fromkeys(value for value, _status in rows if value not in fine))
