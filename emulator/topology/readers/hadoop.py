"""Hadoop's rack tables, and the output of `hdfs dfsadmin -printTopology`."""

import re
from collections import Counter
from typing import NamedTuple

from meshmend.emulator.topology.attributes.headings import end_columns
from meshmend.emulator.topology.limits import check_marks
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.cluster import (
    PROMPT,
    Host,
    link_cluster,
    plain_output,
    report,
)

_RACK = re.compile(r"^[ \t]*Rack:[ \t]*(/.*)", re.M)
_DATANODE = re.compile(r"(\S+):[0-9]+(?:\s+\((\S+)\))?(?:\s+([A-Za-z][A-Za-z _]*))?")
_ADDRESS = re.compile(r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}|\[?[0-9a-f]*:[0-9a-f]*:[0-9a-f:]*\]?", re.I)
_CELL = re.compile(r'"([^"]*)"|([^\s,;|="]+)')
_NAME = re.compile(r"[\w[:][\w.:\]-]*(?<!:)")
_HEADING = re.compile(r"(?:host|node|server|rack|ip)[ _-]?(?:name|id|path|address)?|address", re.I)
_COMMANDS = ("cat", "less", "more", "type", "sudo")


class _Entry(NamedTuple):
    line: int
    name: str
    address: str  # empty if the line gives the host one name only
    path: tuple[str, ...]


def looks_like_hadoop(head: str) -> bool:
    head = plain_output(head)
    if _RACK.search(head):
        return True
    rows = [_cells(line) for _, line in _lines(head)[:1000] if not PROMPT.match(line)]
    entries = sum(_is_entry(cells, "/") for cells in rows)
    has_ends = any(end_columns(cells) for cells in rows[:20] if not _is_entry(cells, "/"))
    return entries >= max(1, len(rows) / 2 - 1) and not has_ends


def read_hadoop(text: str) -> Listing:
    check_marks(text, link=r"\n[ \t]*\w")
    text = plain_output(text)
    listing, lines = Listing(), _lines(text)
    entries = (_printed if _RACK.search(text) else _table)(lines, listing)
    if not entries:
        raise fault(None, "no host is listed; write a host and its rack a line, like `a /rack1`")
    paths = _paths(entries, listing)
    namesakes = Counter(path[-1] for path in set(paths.values()))
    hosts = [
        Host(name, "/".join(p) if namesakes[p[-1]] > 1 else p[-1], p[0] if p[1:] else None)
        for name, p in paths.items()
    ]
    middles = {part for path in paths.values() for part in path[1:-1]}
    report(listing, "ignored the parts of paths between site and rack", middles)
    unmapped = [name for name, path in paths.items() if path[-1] == "default-rack"]
    report(listing, "hosts whose rack Hadoop does not know share 'default-rack'", unmapped)
    addresses = list(filter(_ADDRESS.fullmatch, paths))
    if len(addresses) < len(paths):
        finding = "addresses are hosts of their own; topology.exclude drops any that repeat a name"
        report(listing, finding, addresses)
    return link_cluster(listing, hosts)


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return [(n, line) for n, line in lines if line.strip(',;|"\t') and not line.startswith("#")]


def _cells(line: str) -> list[str]:
    found = _CELL.findall(re.split(r"\s#", line, maxsplit=1)[0])
    return [cell for quoted, bare in found if (cell := (quoted or bare).strip())]


def _path(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split("/"))))


def _is_entry(cells: list[str], start: str) -> bool:
    """One or two names, then a path with this start."""
    if len(cells) not in (2, 3) or cells[0] in _COMMANDS or all(map(_HEADING.fullmatch, cells)):
        return False
    *names, path = cells
    is_named = all(map(_NAME.fullmatch, names)) and (not names[1:] or _is_one_host(*names))
    return is_named and path.startswith(start) and not path.startswith("//") and bool(_path(path))


def _is_one_host(first: str, second: str) -> bool:
    """An address and a name, or a name with and without its domain."""
    is_alias = first.partition(".")[0] == second.partition(".")[0]
    return is_alias or any(map(_ADDRESS.fullmatch, (first, second)))


def _table(lines: list[tuple[int, str]], listing: Listing) -> list[_Entry]:
    rows = {number: _cells(line) for number, line in lines if not PROMPT.match(line)}
    start = "/" if any(_is_entry(cells, "/") for cells in rows.values()) else ""
    entries = {}
    for number, cells in rows.items():
        if _is_entry(cells, start):
            name, *others = sorted(cells[:-1], key=lambda cell: bool(_ADDRESS.fullmatch(cell)))
            entries[number] = _Entry(number, name, "".join(others), _path(cells[-1]))
    stems = {_stem(name) for entry in entries.values() for name in (entry.name, entry.address)}
    first, last = min(entries, default=0), max(entries, default=0)
    remarks = []
    for number, line in lines:
        cells = rows.get(number, [])
        if number in entries or (cells and all(map(_HEADING.fullmatch, cells))):
            continue
        if cells and (first < number < last or _stem(cells[0]) in stems - {""}):
            message = f"{excerpt(line)} is not a host and its rack; write it like `a /rack1`"
            raise fault(number, f"{message}, or start it with # if it is a remark")
        remarks.append((number, line))
    listing.skipped(remarks)
    return list(entries.values())


def _stem(name: str) -> str:
    """What the names of a series, such as `node7` or `store-a`, have in common."""
    return re.sub(r"[0-9]+|(?<=[-_])[a-z]$", "0", name)


def _printed(lines: list[tuple[int, str]], listing: Listing) -> list[_Entry]:
    entries, remarks, idle = [], [], set()
    path: tuple[str, ...] = ()
    for number, line in lines:
        if rack := _RACK.match(line):
            path = _path(rack[1])
        elif (node := _DATANODE.fullmatch(line)) and path:
            entries.append(_Entry(number, node[2] or node[1], node[1], path))
            if node[3] and node[3].lower() not in ("in service", "normal"):
                idle.add(entries[-1].name)
        elif node or _ADDRESS.match(line):
            message = f"{excerpt(line)} is not a host like `192.0.2.1:9866 (a)` under a `Rack:`"
            raise fault(number, f"{message}; give the whole output of -printTopology")
        else:
            remarks.append((number, line))
    listing.skipped(remarks)
    report(listing, "hosts that are not in service are read as working", idle)
    return entries


def _paths(entries: list[_Entry], listing: Listing) -> dict[str, tuple[str, ...]]:
    """The path of each host. An address that another line gives a name is that host."""
    names = {entry.address: entry.name for entry in entries if entry.address}
    first: dict[str, _Entry] = {}
    repeated = set()
    for entry in entries:
        name = entry.name if entry.address else names.get(entry.name, entry.name)
        earlier = first.setdefault(name, entry)
        if earlier.path != entry.path:
            message = f"{excerpt(name)} is in another rack on line {earlier.line}"
            raise fault(entry.line, f"{message}; keep one of the lines, or rename one host")
        if earlier is not entry:
            repeated.add(name)
    report(listing, "hosts that are listed more than once count once", repeated)
    return {name: entry.path for name, entry in first.items()}
