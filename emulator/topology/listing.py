"""A network as its source lists it: ids and attributes, with nothing interpreted or merged."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from meshmend.emulator.topology.limits import check_size
from meshmend.errors import InputError

Attributes = Mapping[str, Any]


class ListedLink(NamedTuple):
    start: str
    end: str
    attributes: Attributes
    line: int | None


@dataclass
class Listing:
    vertices: dict[str, Attributes] = field(default_factory=dict)
    vertex_lines: dict[str, int | None] = field(default_factory=dict)
    links: list[ListedLink] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # a table's headings, left to right
    undirected_multigraph: bool = False  # then a-b and b-a are two links, not two directions
    geographic: bool | None = None  # whether x and y are longitude and latitude, if known
    warnings: list[str] = field(default_factory=list)

    def declare(self, identifier: str, attributes: Attributes, line: int | None = None) -> None:
        if identifier in self.vertices:
            raise fault(line, f"two vertices have the id {identifier!r}; give each its own")
        self.vertices[identifier] = attributes
        self.vertex_lines[identifier] = line
        check_size(vertices=len(self.vertices))

    def link(self, start: str, end: str, attributes: Attributes, line: int | None = None) -> None:
        self.links.append(ListedLink(start, end, attributes, line))
        check_size(links=len(self.links))

    def declare_ends(self) -> None:
        """For formats in which a link is enough to make a vertex."""
        for link in self.links:
            self.vertices.setdefault(link.start, {})
            self.vertices.setdefault(link.end, {})
        check_size(vertices=len(self.vertices))


def fault(line: int | None, message: str) -> InputError:
    return InputError(f"line {line}: {message}" if line else message)


def counted(count: int, noun: str) -> str:
    plural = {"vertex": "vertices", "switch": "switches"}.get(noun, f"{noun}s")
    return f"{count:,} {noun if count == 1 else plural}"


def excerpt(text: object) -> str:
    """A piece of a file, quoted and short enough for a message."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else f"{whole[:57]}...")
