"""The winner as a scenario, which gives the same figures under `meshmend run`."""

import os
from collections.abc import Iterator
from pathlib import Path

from meshmend.emulator.advice.problem import Problem
from meshmend.emulator.advice.result import Advice
from meshmend.emulator.advice.summary import question, verdict
from meshmend.emulator.common.terminal import plain
from meshmend.emulator.files.output import whole_file
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.data import check_output
from meshmend.emulator.scenario.input_files import check_not_an_input, input_files
from meshmend.emulator.scenario.prepare import Setup
from meshmend.emulator.scenario.resolved import resolved_table, to_toml
from meshmend.emulator.scenario.source import Source
from meshmend.errors import InputError

_COMMENTS = {
    "topology": "The network, as in the scenario that was advised on.",
    "code": "The winning code.",
    "data": 'One stripe. With payload = "none", lengths alone give the same counts and times.',
    "placement": "Coordinate i is on vertices[i].",
    "repair": "The figures hold for these settings.",
}


def check_winner_path(path: Path, problem: Problem, source: Source, *, overwrite: bool) -> None:
    with about("--out"):
        check_output(path, problem.setup.data, overwrite=True)
        check_not_an_input(path, input_files(source))
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists; choose another path, or add --force")


def write_winner(path: Path, advice: Advice, setup: Setup) -> None:
    table = resolved_table(setup)
    sections = [_comment(*_heading(advice)) + to_toml({k: table[k] for k in ("format", "seed")})]
    sections += [_comment(text) + to_toml({key: table[key]}) for key, text in _COMMENTS.items()]
    events = "\n".join(f"[[event]]\n{to_toml(event)}" for event in table["event"])
    sections.append(_comment("Each node fails in turn, once the last one is repaired.") + events)
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as file:
        file.write("\n".join(sections).encode())


def _heading(advice: Advice) -> Iterator[str]:
    yield "Written by `meshmend advise`."
    yield from question(advice)
    yield verdict(advice)
    yield ""
    yield "`meshmend run` on this file gives these figures, over its operations:"
    winner = advice.ranking[0]
    figures = {"payload_bytes": winner.payload_bytes, "seconds": winner.seconds}
    for name, figure in (figures | ({"cost": winner.cost} if winner.cost else {})).items():
        yield f"  {name}: mean {figure.mean:.12g}, worst {figure.worst:.12g}"


def _comment(*lines: str) -> str:
    return "".join(f"# {plain(line)}".rstrip() + "\n" for line in lines)
