"""A sweep's means along one axis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from meshmend.emulator.sweeps.statistics import (
    STRATEGY_AXIS,
    Estimate,
    Group,
    baseline,
    estimates_by,
)

if TYPE_CHECKING:
    import pyarrow as pa

MOST_NAMED = 30  # more values than this are ranked, not named

_FIGURES = ("symbols", "saving", "seconds", "time_saving")


@dataclass(frozen=True)
class Means:
    axis: str
    values: list[Any]  # those with an `ok` row, in the sweep's order
    strategies: list[str]
    baseline: str | None
    estimates: dict[str, dict[Group, Estimate]]  # by figure, then by (value, strategy)

    @property
    def numeric(self) -> bool:
        return self.axis != "operation" and all(type(each) in (int, float) for each in self.values)

    @property
    def ranked(self) -> bool:
        return not self.numeric and len(self.values) > MOST_NAMED

    @property
    def figures(self) -> list[str]:
        """A saving needs something to be saved against."""
        return [name for name in _FIGURES if len(self.strategies) > 1 or "saving" not in name]

    def of(self, figure: str, value: object, strategy: str) -> Estimate | None:
        if "saving" in figure and strategy == self.baseline:
            return None
        return self.estimates[figure].get((value, strategy))


def means_by(table: "pa.Table", axis: str) -> Means:
    """The table has its savings already."""
    estimates = {name: estimates_by(table, name, [axis, "strategy"]) for name in _FIGURES}
    values, strategies = (
        list(dict.fromkeys(group[side] for group in estimates["symbols"])) for side in (0, 1)
    )
    return Means(axis, values, strategies, baseline(table), estimates)


def all_means(table: "pa.Table", axes: list[str]) -> list[Means]:
    """For each axis that varies, and the graph's size and the operation if they do."""
    names = [axis for axis in axes if axis != STRATEGY_AXIS] + ["topology_nodes", "operation"]
    varied = [means for axis in names if len((means := means_by(table, axis)).values) > 1]
    overall = means_by(table, "strategy")
    return varied or ([overall] if overall.values else [])
