"""A sweep's codes side by side, each by what it spends on a byte restored."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from meshmend.emulator.reports.sweep.means import (
    PER_RESTORED,
    Means,
    means_by,
    rows_of,
    values_of,
    varies,
)
from meshmend.emulator.sweeps.statistics import STRATEGY_AXIS

_MOST_CASES = 4


def compare_codes(table: pa.Table, axes: Sequence[str]) -> Iterator[tuple[str, list[str], Means]]:
    """For each case: its name, the axes that it averages over, and its means.

    A case is one value of each other axis, such as the failure of a disk and that of a host.
    Axes that would make too many are averaged over.
    """
    varied = [axis for axis in (*axes, "operation") if varies(table, axis)]
    own = [axis for axis in varied if axis.split(".")[0] == "code"]
    if not own:
        return
    others = [axis for axis in varied if axis not in (*own, STRATEGY_AXIS)]
    apart = sorted(others, key=lambda axis: len(set(values_of(table, axis))))
    while len(set(rows_of(table, apart))) > _MOST_CASES:
        apart.pop()
    averaged = [axis for axis in others if axis not in apart]
    names = [" ".join(map(_setting, own, row)) for row in rows_of(table, own)]
    table = pa.table({name: table[name] for name in table.column_names} | {"code": names})
    cases = rows_of(table, apart)
    for case in dict.fromkeys(cases):
        rows = table.filter([each == case for each in cases])
        name = ", ".join(f"{axis} {value}" for axis, value in zip(apart, case, strict=True))
        yield name, averaged, means_by(rows, "code", [*PER_RESTORED, "above_floor"])


def _setting(axis: str, value: object) -> str:
    key = axis.rpartition(".")[2]
    return str(value) if key in ("code", "family") else f"{key}={value}"
