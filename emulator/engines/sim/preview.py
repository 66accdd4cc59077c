"""The first plan of a run, found by playing its events without bytes until a root makes it."""

from dataclasses import replace

from meshmend.emulator.engines.sim.engine import play
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Record
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError
from meshmend.nodes.notes import Planned


class _FoundError(Exception):
    """Ends the simulation."""


class _Watcher(Journal):
    operation = 0

    def add(self, time_ns: int, record: Record) -> None:
        if isinstance(record, Planned) and record.operation == self.operation:
            raise _FoundError(record)
        super().add(time_ns, record)


def first_plan(setup: Setup, operation: int) -> Planned | str:
    """With its matrices; or why the operation never has one. The setup has its strategy."""
    config = replace(
        setup.config,
        policy=replace(setup.config.policy, sizes_only=False),
        real_bytes=False,
        protection={},
        liars=None,
        show_coefficients=True,
        show_received=False,
    )
    if not config.code.has_matrices:
        raise InputError("a code this large has no matrices to show; use a smaller one")
    watcher = _Watcher(config, None)
    watcher.operation = operation
    try:
        play(replace(setup, config=config, noise={}), None, watcher, lambda _columns: None)
    except _FoundError as found:
        plan: Planned = found.args[0]
        return plan
    return watcher.close()[0][operation].reason or "it has nothing to rebuild"
