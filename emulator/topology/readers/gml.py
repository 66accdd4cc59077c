"""GML, with the repeated labels and undeclared parallel links that networkx refuses."""

import html
import re
from collections.abc import Iterator
from typing import Any

from meshmend.emulator.topology.limits import check_marks, check_nesting
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.tokens import Token, tokenize
from meshmend.emulator.topology.readers.topohub import adopt_topohub_units
from meshmend.errors import InputError

_TOKEN = re.compile(
    r'#.*|"(?P<string>[^"]*)"|(?P<open>\[)|(?P<close>\])|(?P<word>[^\s\[\]"]+)|(?P<stray>")'
)
_ENTITY = re.compile(r"&#?\w{1,10};")


def read_gml(text: str) -> Listing:
    check_marks(text, vertex=r"node\s*\[", link=r"edge\s*\[")
    tokens = tokenize(_TOKEN, text)
    listing = None
    for key, value in _pairs(tokens, None):
        if key.text.lower() != "graph" or value.kind != "open":
            _value(tokens, value, 1)
        elif listing is None:
            listing = _graph(tokens, value)
        else:
            raise fault(key.line, "a second graph begins; keep one graph in a file")
    if listing is None:
        raise InputError("there is no `graph [ ... ]`; if this is not GML, set topology.format")
    return listing


def _graph(tokens: Iterator[Token], opening: Token) -> Listing:
    listing = Listing()
    facts = {}
    for key, first in _pairs(tokens, opening):
        name, value = key.text.lower(), _value(tokens, first, 2)
        if name == "node" and isinstance(value, dict):
            drawing = value.get("graphics")
            if isinstance(drawing, dict):
                value = {axis: drawing[axis] for axis in "xy" if axis in drawing} | value
            listing.declare(_take(value, "id", key), value, key.line)
        elif name == "edge" and isinstance(value, dict):
            listing.link(_take(value, "source", key), _take(value, "target", key), value, key.line)
        else:
            facts[name] = value
    listing.undirected = facts.get("directed") != "1"
    listing.multigraph = facts.get("multigraph") == "1"
    listing.drop_groups(
        {name for name, node in listing.vertices.items() if node.get("isGroup") == "1"}
    )
    if isinstance(facts.get("stats"), dict) and {"nodes", "links"} <= facts["stats"].keys():
        adopt_topohub_units(listing)
    return listing


def _take(record: dict[str, Any], field: str, owner: Token) -> str:
    value = record.pop(field, None)
    if not isinstance(value, str) or not value.strip():
        raise fault(owner.line, f"this {owner.text} has no {field}; add one")
    return value


def _pairs(tokens: Iterator[Token], opening: Token | None) -> Iterator[tuple[Token, Token]]:
    """Each key up to the closing bracket, with the first token of its value."""
    for key in tokens:
        if key.kind == "close" and opening:
            return
        if key.kind != "word" or not key.text.replace("_", "a")[0].isalpha():
            message = f"expected a key, found {excerpt(key.text)}; check the quotes and brackets"
            raise fault(key.line, message)
        value = next(tokens, None)
        if value is None or value.kind in ("close", "stray"):
            raise fault(key.line, f"{excerpt(key.text)} has no value; is the file cut short?")
        yield key, value
    if opening:
        raise fault(opening.line, "this [ is never closed; is the file cut short?")


def _value(tokens: Iterator[Token], first: Token, depth: int) -> Any:
    if first.kind != "open":
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), first.text)
    check_nesting(depth)
    record: dict[str, Any] = {}
    for key, start in _pairs(tokens, first):
        value = _value(tokens, start, depth + 1)
        if key.text in ("pos", "position") and key.text in record:
            value = (record[key.text], value)  # networkx writes a pair as its key twice
        record[key.text] = value
    return record
