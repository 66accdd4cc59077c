"""A page is made to be mailed, so it names files without the folders that hold them.

Paths are found by their keys, never by their looks: a rack may be called `/dc1/rack2`.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePosixPath, PureWindowsPath

_FILE_KEYS = "source", "file", "output"
# A sweep's table spells an axis of whole tables as text, like `source="/my nets/a.gml" disks=2`.
_SPELLED = re.compile(r'\b(?:source|file|output)=(?:"((?:[^"\\]|\\["\\bfnrt])*)"|([\w./:+-]+))')


class FileNames:
    """The absolute paths in a scenario or a JSON document, and the name to show for each."""

    def __init__(self, document: object) -> None:
        parts = dict(_paths(document, ""))
        # Files of one name keep just enough of their folders to tell them apart.
        tails = Counter(own[-count:] for own in parts.values() for count in range(1, len(own) + 1))
        self._spellings: dict[str, str] = {}
        for path in sorted(parts, key=len, reverse=True):  # one path may begin with another
            own = parts[path]
            count = next((x for x in range(1, len(own)) if tails[own[-x:]] == 1), len(own))
            name = "/".join(own[-count:])
            self._spellings |= dict(zip(_spellings(path), _spellings(name), strict=True))

    def shorten(self, text: str) -> str:
        for path, name in self._spellings.items():
            text = text.replace(path, name)
        return text


def _paths(value: object, key: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each with its parts below the root. The folder may come from another system."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _paths(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, key)
    elif isinstance(value, str) and key.rpartition(".")[2] in _FILE_KEYS:
        for path in (PurePosixPath(value), PureWindowsPath(value)):
            if path.is_absolute() and path.name:
                yield value, path.parts[1:]
    elif isinstance(value, str):
        for quoted, bare in _SPELLED.findall(value):
            yield from _paths(bare or json.loads(f'"{quoted}"', strict=False), "file")


def _spellings(text: str) -> list[str]:
    """As it stands between quotes in JSON and in TOML, and as it is."""
    return [json.dumps(text)[1:-1], json.dumps(text, ensure_ascii=False)[1:-1], text]
