"""`meshmend.advise`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from meshmend.emulator.advice.adviser import Adviser
from meshmend.emulator.advice.document import advice_of
from meshmend.emulator.advice.problem import read_problem
from meshmend.emulator.advice.result import Advice
from meshmend.emulator.advice.winner import check_winner_path, write_winner
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.source import ScenarioLike, read_source


def advise(
    scenario: ScenarioLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    goal: str = "traffic",
    max_overhead: float | None = None,
    min_nines: float | None = None,
    max_message: int | None = None,
    keep_placement: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Advice:
    """Rank codes and placements for a scenario, with the cost of repair and the nines of each.

    `scenario` and `overrides` are as in `run`, and the rest as the options of `meshmend advise`.
    `out` is a file for the winner's scenario. Bad input raises `InputError`.
    """
    source = read_source(scenario).overridden(overrides or {})
    problem = read_problem(
        source,
        goal=goal,
        max_overhead=max_overhead,
        min_nines=min_nines,
        max_message=max_message,
        keep_placement=keep_placement,
    )
    if out is not None:
        check_winner_path(Path(out), problem, source, overwrite=overwrite)
    with about(source.name):
        adviser = Adviser(problem, progress=progress)
        adviser.rank()
        advice = advice_of(adviser)
    if out is not None:  # checked again, since a file may have appeared
        check_winner_path(Path(out), problem, source, overwrite=overwrite)
        write_winner(Path(out), advice, adviser.outcomes[0].source)
    return advice
