"""Choosing the reader for a topology file: by `format`, else by content, else by extension."""

import re
from collections.abc import Callable
from pathlib import PurePath
from unicodedata import normalize

from meshmend.emulator.topology.listing import Listing, fault
from meshmend.emulator.topology.readers.dot import read_dot
from meshmend.emulator.topology.readers.edge_table import read_edge_table
from meshmend.emulator.topology.readers.gml import read_gml
from meshmend.emulator.topology.readers.graphml import read_graphml
from meshmend.emulator.topology.readers.matrix import find_matrix, read_matrix
from meshmend.emulator.topology.readers.node_link import read_node_link
from meshmend.emulator.topology.readers.ns3 import looks_like_ns3, read_ns3
from meshmend.emulator.topology.readers.rocketfuel import ROUTER, read_rocketfuel
from meshmend.emulator.topology.readers.rows import find_delimiter, split_rows
from meshmend.emulator.topology.readers.sndlib import read_sndlib_text, read_sndlib_xml
from meshmend.emulator.topology.readers.xml_tree import parse_xml
from meshmend.emulator.topology.settings import TopologySettings
from meshmend.errors import InputError


def _read_xml(text: str) -> Listing:
    root = parse_xml(text)
    if root.tag == "graphml":
        return read_graphml(root)
    if root.tag == "network":
        return read_sndlib_xml(root)
    advice = "save the network as GraphML (a saved web page is not the file that it shows)"
    raise fault(root.line, f"<{root.tag}> is neither GraphML nor SNDlib; {advice}")


def _read_sndlib(text: str) -> Listing:
    return _read_xml(text) if text.lstrip().startswith("<") else read_sndlib_text(text)


_READERS: dict[str, Callable[[str], Listing]] = {
    "gml": read_gml,
    "graphml": _read_xml,
    "sndlib": _read_sndlib,
    "dot": read_dot,
    "json": read_node_link,
    "ns3": read_ns3,
    "rocketfuel": read_rocketfuel,
}
_EXTENSIONS = {".gml": "gml", ".graphml": "graphml", ".xml": "graphml", ".json": "json"}
_EXTENSIONS |= {".dot": "dot", ".gv": "dot", ".cch": "rocketfuel"}
_REMARKS = r"(?:\s|#[^\n]*+|//[^\n]*+|/\*(?s:.*?)\*/)*+"
_SIGNATURES = {
    "graphml": re.compile(r"\A\s*<(?:[?!]|(?:\w+:)?(?:graphml|network|html)\b)"),
    "json": re.compile(r'\A\s*(?:\{\s*["}]|\[\s*[\[{\]])'),
    "dot": re.compile(
        rf'\A{_REMARKS}(?:strict\s+)?(?:di)?graph\b\s*(?:"[^"]*"|[\w.]+)?{_REMARKS}\{{', re.I
    ),
    "gml": re.compile(r"^[ \t]*graph\s*\[", re.M),
    "sndlib": re.compile(r"\A\s*\?SNDlib|^[ \t]*NODES[ \t]*\([ \t]*$", re.M),
    "rocketfuel": re.compile(rf"^{ROUTER.pattern}", re.M),
}
_HEAD = 2**18


def read_listing(text: str, file_name: str, settings: TopologySettings) -> Listing:
    if not text.strip():
        raise InputError("the file is empty; list at least one link")
    text = normalize("NFC", text)  # an accent can be saved in two ways
    extension = PurePath(file_name).suffix.lower()
    kind = settings.format or _sniff(text[:_HEAD]) or _EXTENSIONS.get(extension)
    if kind in _READERS:
        return _READERS[kind](text)
    spreadsheet = kind in ("csv", "matrix") or extension in (".csv", ".tsv")
    delimiter = None if kind == "edges" else find_delimiter(text, spreadsheet=spreadsheet)
    rows = split_rows(text, delimiter)
    certain = kind == "matrix" or settings.matrix is not None
    if kind != "edges" and (matrix := find_matrix(rows, certain=certain)):
        return read_matrix(matrix, delimiter, file_name, settings)
    if certain:
        raise InputError("this is not a matrix; name the vertices in its first row and column")
    return read_edge_table(rows, delimiter, file_name, settings)


def _sniff(head: str) -> str | None:
    kind = next((kind for kind, signature in _SIGNATURES.items() if signature.search(head)), None)
    return kind or ("ns3" if looks_like_ns3(head) else None)
