"""A glob on an event's `node`, `rack` or `site`: each that the topology has, in turn."""

import fnmatch
import re
from collections.abc import Iterable
from typing import Any

from meshmend.emulator.common.seeds import derive_seed
from meshmend.emulator.scenario.source import Source
from meshmend.emulator.sweeps.grid.axes import AXES_KEY, is_glob, key_path
from meshmend.emulator.topology.load import load_topology
from meshmend.errors import InputError

_KEY = re.compile(r"event\.\d+\.(node|rack|site)")


def globbed_kind(key: str, values: list[Any]) -> str | None:
    found = _KEY.fullmatch(".".join(key_path(key)))
    return found[1] if found and any(map(is_glob, values)) else None


def expand_domains(key: str, kind: str, values: list[Any], cells: Iterable[Source]) -> list[Any]:
    """`cells` has a scenario for each topology and placement of the grid."""
    first, *others = (_matches(key, kind, values, cell) for cell in cells)
    if any(other != first for other in others):
        raise InputError(
            f"{AXES_KEY}: {key}: the glob stands for other names on each topology or placement; "
            "sweep them one by one, or make the event's coordinate the axis"
        )
    return first


def _matches(key: str, kind: str, values: list[Any], cell: Source) -> list[Any]:
    scenario = cell.parse()
    seed = derive_seed(scenario.seed, "topology")
    topology = load_topology(scenario.topology, base=cell.base, seed=seed)
    vertices = topology.network.vertices
    hosts = [name for name, vertex in vertices.items() if not vertex.switch]
    event = scenario.event[int(key_path(key)[1])]
    listed = scenario.placement.vertices or scenario.placement.among
    if listed and event.__struct_config__.tag in ("fail", "erase"):
        # The other hosts have nothing to lose.
        hosts = topology.network.sorted(set(map(topology.vertex, listed)))
    names = hosts if kind == "node" else [getattr(vertices[host], kind) for host in hosts]
    found = []
    for value in values:
        if not is_glob(value) or value in names:
            found.append(value)
        elif own := [name for name in names if name and fnmatch.fnmatchcase(name, value)]:
            found += own
        else:
            what = "host" if kind == "node" else kind
            raise InputError(f"{AXES_KEY}: {key}: no {what} matches {value!r}; list their names")
    return list({str(value): value for value in found}.values())
