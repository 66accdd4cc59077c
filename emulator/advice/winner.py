"""The winner as a scenario, for `meshmend run` and `meshmend durability`."""

import os
from collections.abc import Iterator
from pathlib import Path

from meshmend.emulator.advice.problem import Problem
from meshmend.emulator.advice.result import Advice
from meshmend.emulator.advice.wording import question, verdict
from meshmend.emulator.common.terminal import plain
from meshmend.emulator.files.output import write_file
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.data import check_output
from meshmend.emulator.scenario.input_files import check_not_an_input, input_files
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.resolved import resolved_table, to_toml
from meshmend.emulator.scenario.source import Source
from meshmend.errors import InputError

_COMMENTS = {
    "topology": "The network, as in the scenario that was advised on.",
    "code": "The winning code.",
    "data": 'With payload = "none", lengths alone give the same counts and times.',
    "placement": "The rules for every stripe; or vertices, with coordinate i on vertices[i].",
    "repair": "The figures hold for these settings.",
    "recovery": "Where lost nodes are rebuilt, and how fast.",
    "transport": "How links carry data.",
    "durability": "The rates behind the nines.",
}


def check_winner_path(path: Path, problem: Problem, source: Source, *, overwrite: bool) -> None:
    with about("--out"):
        if problem.yours and problem.yours.is_object and problem.yours.code.family == "custom":
            raise InputError("a custom code needs a file; store it with save_code, and name that")
        check_output(path, problem.setup.data, overwrite=True)
        check_not_an_input(path, input_files(source))
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists; choose another path, or add --force")


def write_winner(path: Path, advice: Advice, source: Source) -> None:
    table = resolved_table(prepare(source))
    sections = [_comment(*_heading(advice)) + to_toml({k: table[k] for k in ("format", "seed")})]
    given = ((key, text) for key, text in _COMMENTS.items() if key in source.table)
    sections += [_comment(text) + to_toml({key: table[key]}) for key, text in given]
    events = "\n".join(f"[[event]]\n{to_toml(event)}" for event in table["event"])
    sections.append(_comment("Each failure comes once the last one is repaired.") + events)
    write_file(path, "\n".join(sections).encode())


def _heading(advice: Advice) -> Iterator[str]:
    winner = advice.ranking[0]
    yield "Written by `meshmend advise`."
    yield from question(advice)
    yield verdict(advice)
    yield from advice.not_survived
    yield ""
    about = "about " * (winner.method == "estimated")
    yield f"`meshmend run` on this file gives {about}these figures, over its operations:"
    figures = {"payload_bytes": winner.payload_bytes, "seconds": winner.seconds}
    for name, figure in (figures | ({"cost": winner.cost} if winner.cost else {})).items():
        yield f"  {name}: mean {figure.mean:.12g}, worst {figure.worst:.12g}"


def _comment(*lines: str) -> str:
    return "".join(f"# {plain(line)}".rstrip() + "\n" for line in lines)
