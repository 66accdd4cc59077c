"""A sweep's codes side by side, each by what it spends on a byte restored."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from meshmend.emulator.reports.sweep.means import PER_RESTORED, Means, means_by, rows_of, varies
from meshmend.emulator.sweeps.statistics import STRATEGY_AXIS

_MOST_CASES = 4


def compare_codes(table: pa.Table, axes: Sequence[str]) -> Iterator[tuple[str, list[str], Means]]:
    """For each case: its name, the axes that it averages over, and its means.

    A case is one value of every other axis, such as the failure of a disk and that of a host.
    Where there are many, all are one.
    """
    varied = [axis for axis in (*axes, "operation") if varies(table, axis)]
    own = [axis for axis in varied if axis.split(".")[0] == "code"]
    if not own:
        return
    others = [axis for axis in varied if axis not in (*own, STRATEGY_AXIS)]
    names = [" ".join(map(_setting, own, row)) for row in rows_of(table, own)]
    table = pa.table({name: table[name] for name in table.column_names} | {"code": names})
    cases = rows_of(table, others)
    if len(set(cases)) > _MOST_CASES:
        yield "", others, means_by(table, "code", list(PER_RESTORED))
        return
    for case in dict.fromkeys(cases):
        rows = table.filter([each == case for each in cases])
        name = ", ".join(f"{axis} {value}" for axis, value in zip(others, case, strict=True))
        yield name, [], means_by(rows, "code", list(PER_RESTORED))


def _setting(axis: str, value: object) -> str:
    key = axis.rpartition(".")[2]
    return str(value) if key in ("code", "family") else f"{key}={value}"
