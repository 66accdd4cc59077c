"""The ns-3 data-centre layout: counts, then the switches, then links, then free text."""

import re
from itertools import takewhile

from meshmend.emulator.common.units import counted
from meshmend.emulator.topology.limits import check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.errors import InputError

_COUNTS = re.compile(r"([0-9]{1,18})\s+([0-9]{1,18})\s+([0-9]{1,18})")
_NUMBERS = re.compile(r"[0-9\s]+")
_LINK = re.compile(r"([0-9]+)\s+([0-9]+)\s+([0-9]\S*[a-zA-Z])\s+(\S+)(?:\s+(\S+))?")


def _lines(text: str) -> list[tuple[int, str]]:
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    return [(number, line) for number, line in stripped if line and not line.startswith("#")]


def _switches(lines: list[tuple[int, str]]) -> tuple[list[str], list[tuple[int, str]]]:
    """The numbers that follow the counts, on any number of lines, and the lines after them."""
    listed = list(takewhile(lambda entry: _NUMBERS.fullmatch(entry[1]), lines[1:]))
    return [word for _, line in listed for word in line.split()], lines[1 + len(listed) :]


def looks_like_ns3(head: str) -> bool:
    lines = _lines(head)
    if not lines or not (counts := _COUNTS.fullmatch(lines[0][1])):
        return False
    switches, rest = _switches(lines)
    first = [*lines[1:3], *(rest[:1] if len(switches) == int(counts[2]) else ())]
    return any(_LINK.fullmatch(line) for _, line in first)


def read_ns3(text: str) -> Listing:
    lines = _lines(text)
    counts = _COUNTS.fullmatch(lines[0][1]) if lines else None
    if counts is None:
        raise InputError("the first line must count the vertices, switches and links: 144 16 192")
    vertex_count, switch_count, link_count = map(int, counts.groups())
    check_size(vertices=vertex_count, links=link_count)
    listed, rest = _switches(lines)
    switches = set(listed)
    listing = Listing(undirected=True)
    for name in map(str, range(vertex_count)):
        listing.declare(name, {"switch": True} if name in switches else {})
    if len(switches) != switch_count or not switches <= listing.vertices.keys():
        message = f"the next lines must list {switch_count} switches, each below {vertex_count}"
        raise fault(lines[0][0], f"{message}; correct them, or these counts")
    for number, line in rest[:link_count]:
        if not (link := _LINK.fullmatch(line)):
            form = f"list {link_count} links like `0 128 100Gbps 1000ns 0`, or correct the count"
            raise fault(number, f"{excerpt(line)} is not a link; {form}")
        figures = {"bandwidth": link[3], "delay": link[4], "loss": link[5]}
        listing.link(link[1], link[2], figures, number)
    if len(listing.links) < link_count:
        message = f"{link_count} links are announced but {len(listing.links)} follow"
        raise fault(lines[0][0], f"{message}; is the file cut short?")
    if surplus := sum(bool(re.match(r"[0-9]+\s+[0-9]+\b", line)) for _, line in rest[link_count:]):
        listing.warnings.append(
            f"dropped {counted(surplus, 'link')} beyond the {link_count} that the first line "
            "announces, as ns-3 does"
        )
    return listing
