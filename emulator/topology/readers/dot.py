"""Graphviz DOT. pydot's parser takes seconds on a few thousand links, and more with each brace."""

import re
from collections import ChainMap
from dataclasses import dataclass, field
from itertools import pairwise, product

from meshmend.emulator.topology.limits import check_marks, check_nesting, check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.tokens import Token, tokenize
from meshmend.errors import InputError

_TOKEN = re.compile(
    r"//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)"
    r'|"(?P<string>(?:[^"\\]++|\\.)*+)"'
    r"|(?P<html><(?:[^<>]++|<[^<>]*+>)*+>)"
    r"|(?P<word>-?[0-9.]+[eE][-+][0-9]+|(?:-(?=[0-9.]))?[\w.\x80-\x9f\xa1-\U0010ffff]+)"
    r"|(?P<mark>--|->|\S)",
    re.S,
)
_NAMES = ("word", "string", "html")

Record = dict[str, str]


@dataclass
class _Scope:
    """A graph or subgraph. A later `subgraph NAME` in the same parent opens it again."""

    defaults: dict[str, ChainMap[str, str]]  # what `node [...]` and `edge [...]` have set
    members: dict[str, None] = field(default_factory=dict)
    subgraphs: dict[str, "_Scope"] = field(default_factory=dict)


def read_dot(text: str) -> Listing:
    check_marks(text, link=r"-[->](?!-)")
    return _Parser(text).read()


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = tokenize(_TOKEN, text)
        self.ahead = Token("end", "", 1)
        self.advance()
        self.listing = Listing()
        self.records: dict[str, Record] = {}
        self.strict = self.accept("strict")
        self.directed = self.accept("digraph")
        self.listing.undirected = not self.directed
        self.known_links: dict[tuple[str, ...], Record] = {}

    def read(self) -> Listing:
        if not (self.directed or self.accept("graph")):
            raise self.unexpected("graph or digraph")
        self.block(_Scope({kind: ChainMap() for kind in ("node", "edge", "graph")}), 1)
        if self.ahead.kind != "end":
            raise self.unexpected("the end of the file after one graph")
        for name, record in self.records.items():
            label = record.get("label", "").replace("\\N", name)
            record["label"] = " ".join(re.sub(r"\\[nlr]", " ", label).split())
        return self.listing

    def advance(self) -> Token:
        token = self.ahead
        self.ahead = next(self.tokens, None) or Token("end", "", token.line)
        return token

    def at(self, *texts: str) -> bool:
        return self.ahead.kind in ("mark", "word") and self.ahead.text.lower() in texts

    def accept(self, *texts: str) -> bool:
        return self.at(*texts) and bool(self.advance())

    def unexpected(self, wanted: str) -> InputError:
        found = "the end of the file" if self.ahead.kind == "end" else excerpt(self.ahead.text)
        advice = "correct the DOT syntax, and quote names that hold spaces or hyphens"
        return fault(self.ahead.line, f"expected {wanted}, found {found}; {advice}")

    def name(self) -> str:
        if self.ahead.kind not in _NAMES:
            raise self.unexpected("a name")
        text = self.advance().text
        while self.accept("+"):
            text += self.advance().text
        return text.replace("\\\n", "").replace('\\"', '"')

    def block(self, outer: _Scope, depth: int) -> list[str]:
        """Read `NAME { ... }`, and return the vertices that it holds by now."""
        check_nesting(depth)
        scope = _Scope({kind: record.new_child() for kind, record in outer.defaults.items()})
        if self.ahead.kind in _NAMES:
            scope = outer.subgraphs.setdefault(self.name(), scope)
        if not self.accept("{"):
            raise self.unexpected("{")
        while not self.accept("}"):
            if self.at("node", "edge", "graph"):
                scope.defaults[self.advance().text.lower()].update(self.attributes())
            elif not self.accept(";"):
                scope.members |= dict.fromkeys(self.statement(scope, depth))
        return list(scope.members)

    def statement(self, scope: _Scope, depth: int) -> list[str]:
        line = self.ahead.line
        is_block = self.at("subgraph", "{")
        groups = [self.group(scope, depth)]
        while self.accept("--", "->"):
            groups.append(self.group(scope, depth))
        record = self.attributes()
        if len(groups) == 1 and not is_block:
            for name in groups[0]:
                self.records[name].update(record)
        defaults = dict(scope.defaults["edge"]) if groups[1:] else {}
        for starts, ends in pairwise(groups):
            check_size(links=len(self.listing.links) + len(starts) * len(ends))
            for start, end in product(starts, ends):
                self.link(start, end, defaults, record, line)
        return [name for group in groups for name in group]

    def link(self, start: str, end: str, defaults: Record, stated: Record, line: int) -> None:
        record = defaults | stated
        if self.strict or "key" in stated:  # then a repeated link is the same link
            ends = (start, end) if self.directed else sorted((start, end))
            key = (*ends, "" if self.strict else stated["key"])
            if self.known_links.setdefault(key, record) is not record:
                self.known_links[key].update(stated)
                return
        self.listing.link(start, end, record, line)

    def group(self, scope: _Scope, depth: int) -> list[str]:
        if self.accept("subgraph") or self.at("{"):
            return self.block(scope, depth + 1)
        names: list[str] = []
        while not names or self.accept(","):
            line, name = self.ahead.line, self.name()
            if self.accept("="):  # an attribute of the graph
                self.name()
                break
            while self.accept(":"):  # a port
                self.name()
            if name not in self.records:
                self.records[name] = dict(scope.defaults["node"])
                self.listing.declare(name, self.records[name], line)
            names.append(name)
        return names

    def attributes(self) -> Record:
        record = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name()
                has_value = self.accept("=")
                is_markup = self.ahead.kind == "html"
                value = self.name() if has_value else "true"
                record[key] = re.sub("<[^<>]*>", " ", value[1:-1]) if is_markup else value
                self.accept(",", ";")
        return record
