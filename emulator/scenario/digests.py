"""Digests of a run's scenario, by which its trace can later tell what has been edited.

They are of what the scenario says, so comments, layout and the places of files do not count.
"""

import hashlib
import json
from typing import Any

from meshmend.codes import LinearCode
from meshmend.emulator.topology.load import is_file_source

_DIGITS = 16  # enough to show an edit, and short in a trace's first line


def table_digests(table: dict[str, Any]) -> dict[str, str]:
    """One for each top-level key."""
    texts = {
        key: json.dumps(_without_paths(value), sort_keys=True, default=str)
        for key, value in table.items()
    }
    return {key: hashlib.sha256(text.encode()).hexdigest()[:_DIGITS] for key, text in texts.items()}


def _without_paths(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _without_paths(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_paths(item) for item in value]
    is_graph_file = key == "source" and isinstance(value, str) and is_file_source(value)
    return "a path" if key in ("file", "output") or is_graph_file else value


def custom_parts(code: LinearCode) -> list[LinearCode]:
    """The codes in it whose matrices come from a file, and not from the scenario's keys."""
    return [*dict.fromkeys(part.code for part in code.parts if part.code.family == "custom")]


def matrices_digest(custom: LinearCode) -> str:
    """Of what its nodes store, and of what they send in each repair."""
    digest = hashlib.sha256(custom.generators.tobytes())
    for failed in range(custom.n):
        if custom.regenerating:
            others = (node for node in range(custom.n) if node != failed)
            ways = [{helper: custom.helper_matrix(helper, failed) for helper in others}]
        else:
            ways = custom.repairs(failed)
        for way in ways:
            for helper in sorted(way):
                digest.update(f"{failed} from {helper}".encode() + way[helper].tobytes())
    return digest.hexdigest()[:_DIGITS]
