"""Node-link JSON, as networkx, D3 and topohub write it."""

import json
import re
from typing import Any

from meshmend.emulator.topology.limits import check_marks, check_nesting, check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault, no_format
from meshmend.emulator.topology.readers.topohub import adopt_topohub_units
from meshmend.errors import InputError

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[][{}]', re.S)
_END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"))


def read_node_link(text: str) -> Listing:
    check_marks(text, link='"target"')
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        check_nesting(depth)
    try:
        return read_document(json.loads(text, parse_int=_integer))
    except json.JSONDecodeError as error:
        raise fault(error.lineno, f"not valid JSON ({error.msg}); correct it") from None


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 100 else float(digits)


def read_document(document: Any) -> Listing:
    if not isinstance(document, dict) or not {"links", "edges"} & document.keys():
        raise no_format('node-link JSON has a list of "links" or "edges"')
    if isinstance(document.get("links"), list) and isinstance(document.get("edges"), list):
        raise InputError('there are both "links" and "edges"; keep one list')
    nodes = _entries(document, "nodes")
    links = _entries(document, "links" if "edges" not in document else "edges")
    check_size(vertices=len(nodes), links=len(links))
    multigraph = bool(document.get("multigraph"))
    undirected = not document.get("directed", not multigraph)
    listing = Listing(undirected=undirected, multigraph=multigraph)
    for index, node in enumerate(nodes):
        record = node if isinstance(node, dict) else {"id": node}
        listing.declare(_text(record.get("id", record.get("name", index))), record)
    # Older D3 files give no ids, and their links count vertices from 0.
    by_index = not any(isinstance(node, dict) and "id" in node for node in nodes)
    places = list(listing.vertices) if by_index else []
    for link in links:
        ends, attributes = _split_link(link)
        start, end = (_end(end, listing, places) for end in ends)
        listing.link(start, end, attributes)
    if not nodes:
        listing.declare_ends()
    graph = document.get("graph")
    if isinstance(graph, dict) and {"stats", "demands"} <= graph.keys():
        adopt_topohub_units(listing)
    return listing


def _entries(document: dict[str, Any], key: str) -> list[Any]:
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise InputError(f'"{key}" must be a list, not {excerpt(entries)}')
    return entries


def _text(identifier: Any) -> str:
    if isinstance(identifier, float) and identifier.is_integer():
        identifier = int(identifier)  # JSON has one kind of number
    text = str(tuple(identifier) if isinstance(identifier, list) else identifier)
    if identifier is None or not text.strip():
        raise InputError("a vertex id is null or empty; give every vertex and link end one")
    return text


def _split_link(link: Any) -> tuple[list[Any], dict[str, Any]]:
    if isinstance(link, list) and len(link) == 2:
        return link, {}
    for keys in _END_KEYS if isinstance(link, dict) else ():
        if all(key in link for key in keys):
            return [link[key] for key in keys], {k: v for k, v in link.items() if k not in keys}
    raise InputError(f'the link {excerpt(link)} lacks an end; give it "source" and "target"')


def _end(end: Any, listing: Listing, places: list[str]) -> str:
    if isinstance(end, int) and 0 <= end < len(places) and str(end) not in listing.vertices:
        return places[end]
    return _text(end)
