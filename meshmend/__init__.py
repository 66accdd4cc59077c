"""meshmend emulates erasure-code repair on real network graphs, with real bytes.

The public API is `__all__` here and in `meshmend.codes`. Every other name may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from meshmend.errors import InputError, ParameterError
from meshmend.version import __version__ as __version__

if TYPE_CHECKING:
    from meshmend import codes
    from meshmend.emulator.advice.api import advise
    from meshmend.emulator.advice.result import Advice
    from meshmend.emulator.durability.assessment import durability
    from meshmend.emulator.durability.result import Durability
    from meshmend.emulator.reports.sweep.plot import plot
    from meshmend.emulator.results.result import EdgeLoad, Operation, Result
    from meshmend.emulator.runner import place, plan, run
    from meshmend.emulator.sweeps.api import sweep
    from meshmend.nodes.planning.user.step import Step

__all__ = [
    "Advice",
    "Durability",
    "EdgeLoad",
    "InputError",
    "Operation",
    "ParameterError",
    "Result",
    "Step",
    "advise",
    "codes",
    "durability",
    "place",
    "plan",
    "plot",
    "run",
    "sweep",
]

# Imported on first use, so that a user of the codes alone does not wait for the emulator.
_HOMES = {
    "Advice": "meshmend.emulator.advice.result",
    "Durability": "meshmend.emulator.durability.result",
    "EdgeLoad": "meshmend.emulator.results.result",
    "Operation": "meshmend.emulator.results.result",
    "Result": "meshmend.emulator.results.result",
    "Step": "meshmend.nodes.planning.user.step",
    "advise": "meshmend.emulator.advice.api",
    "durability": "meshmend.emulator.durability.assessment",
    "place": "meshmend.emulator.runner",
    "plan": "meshmend.emulator.runner",
    "plot": "meshmend.emulator.reports.sweep.plot",
    "run": "meshmend.emulator.runner",
    "sweep": "meshmend.emulator.sweeps.api",
}


def __getattr__(name: str) -> Any:
    if name == "codes":
        return importlib.import_module("meshmend.codes")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'meshmend' has no attribute {name!r}")


def __dir__() -> list[str]:
    """For completion in a notebook, which would miss the names that are imported on first use."""
    return [*__all__, "__version__"]
