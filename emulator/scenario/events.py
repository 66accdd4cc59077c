"""From `[[event]]` tables to events on real vertices, checked against the code and placement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from meshmend.codes.linear_code import LinearCode
from meshmend.emulator.common.seeds import derive_seed
from meshmend.emulator.common.units import parse_time
from meshmend.emulator.hardware.corruption import Lie
from meshmend.emulator.scenario import schema
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.link_noise import find_link
from meshmend.emulator.scenario.source import user_path
from meshmend.emulator.topology.load import Topology
from meshmend.emulator.topology.settings import Name
from meshmend.errors import InputError, suggestion
from meshmend.nodes.config import Placement
from meshmend.nodes.network import Edge, Network
from meshmend.nodes.planning.task import Strategy
from meshmend.nodes.planning.view import View

COLLECTOR = "collector"


@dataclass(frozen=True, kw_only=True)
class Timed:
    at_ns: int | None = None  # None: when the event before it has ended


@dataclass(frozen=True, kw_only=True)
class Request(Timed):
    """An event that starts an operation."""

    kind: Literal["repair", "partial", "retrieve"]
    root: str
    rows: tuple[int, ...] | None  # that the root loses; None in a retrieval
    helpers: tuple[str, ...] | None = None
    tree: tuple[Edge, ...] | None = None
    via: tuple[str, ...] = ()
    output: Path | None = None


@dataclass(frozen=True, kw_only=True)
class VertexFault(Timed):
    kind: Literal["crash", "restart"]
    vertex: str


@dataclass(frozen=True, kw_only=True)
class LinkFault(Timed):
    kind: Literal["cut", "heal"]
    link: Edge


@dataclass(frozen=True, kw_only=True)
class LieFault(Timed):
    kind: Literal["stored", "relayed"]
    vertex: str
    lie: Lie


Event = Request | VertexFault | LinkFault | LieFault


def vertices_that_must_store(events: Sequence[schema.AnyEvent], topology: Topology) -> list[str]:
    names: list[str] = []
    for position, event in enumerate(events):
        listed: list[Name | None] = []
        if isinstance(event, schema.FailEvent):
            listed = [event.node, *(event.helpers or ())]
        elif isinstance(event, schema.RetrieveEvent):
            listed = list(event.nodes or ())
        elif isinstance(event, schema.LieEvent) and event.what == "stored":
            listed = [event.node]
        with about(f"event[{position}]"):
            names += [topology.vertex(name) for name in listed if name is not None]
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class EventReader:
    topology: Topology
    code: LinearCode
    placement: Placement
    strategies: Sequence[Strategy]
    base: Path
    seed: int

    def read(self, tables: Sequence[schema.AnyEvent]) -> tuple[Event, ...]:
        events = []
        for position, table in enumerate(tables or [schema.FailEvent()]):
            with about(f"event[{position}].at"):
                at_ns = None if table.at is None else parse_time(table.at)
            with about(f"event[{position}]"):
                events.append(replace(self._event(table), at_ns=at_ns))
        return tuple(events)

    def _event(self, table: schema.AnyEvent) -> Event:
        match table:
            case schema.FailEvent():
                return self._loss(table)
            case schema.RetrieveEvent():
                return self._retrieval(table)
            case schema.CrashEvent():
                return VertexFault(kind="crash", vertex=self._vertex(table))
            case schema.RestartEvent():
                return VertexFault(kind="restart", vertex=self._vertex(table))
            case schema.CutEvent():
                return LinkFault(kind="cut", link=find_link(table.link, self.topology))
            case schema.HealEvent():
                return LinkFault(kind="heal", link=find_link(table.link, self.topology))
            case schema.LieEvent():
                return self._deceit(table)

    def _vertex(self, table: schema.VertexEvent) -> str:
        if table.node is not None and table.coordinate is not None:
            raise InputError("node and coordinate both name the vertex; keep one")
        if table.node is not None:
            return self.topology.vertex(table.node)
        if table.coordinate is None and not isinstance(table, schema.FailEvent):
            raise InputError('node is missing; name a vertex, like node = "3"')
        if (coordinate := table.coordinate or 0) >= self.code.n:
            raise InputError(f"coordinate must be from 0 to {self.code.n - 1}, got {coordinate}")
        return self.placement.holders(0)[coordinate]

    def _storing(self, vertex: str) -> str:
        if not self.placement.stripes_on(vertex):
            hint = suggestion("", self.placement.holders(0))
            raise InputError(f"the vertex {vertex!r} stores nothing; place data on it, or {hint}")
        return vertex

    def _listed(self, names: Sequence[Name] | None) -> tuple[str, ...] | None:
        if names is None:
            return None
        return tuple(dict.fromkeys(self._storing(self.topology.vertex(name)) for name in names))

    def _loss(self, table: schema.FailEvent) -> Request:
        root = self._storing(self._vertex(table))
        holders = self.placement.holders(self.placement.stripes_on(root)[0])
        with about("helpers"):
            helpers = self._listed(table.helpers)
            if helpers is not None:
                self._check_helpers(root, helpers, holders)
        with about("tree"):
            tree = None if table.tree is None else self._tree(table.tree, root, helpers, holders)
        if isinstance(table, schema.EraseEvent):
            return Request(
                kind="partial", root=root, rows=self._rows(table), helpers=helpers, tree=tree
            )
        rows = tuple(range(self.code.l))
        return Request(kind="repair", root=root, rows=rows, helpers=helpers, tree=tree)

    def _check_helpers(self, root: str, helpers: Sequence[str], holders: Sequence[str]) -> None:
        if root in helpers:
            raise InputError(f"{root!r} is the node under repair; take it off the list")
        regenerating = [name for name in self.strategies if name not in ("decode", "auto")]
        least = f"d={self.code.d}" if regenerating else f"k={self.code.k}"
        if len(helpers) < (self.code.d if regenerating else self.code.k):
            strategy = (regenerating or self.strategies)[0]
            raise InputError(
                f"{strategy} takes {least} distinct helpers, got {len(helpers)}; add some"
            )
        for part in self.code.parts if regenerating else ():
            compulsory = sorted(part.code.compulsory_helpers(holders.index(root)))
            if left_out := [holders[node] for node in compulsory if holders[node] not in helpers]:
                raise InputError(f"this code cannot repair {root!r} without {left_out}; add them")

    def _tree(
        self,
        pairs: Sequence[schema.Pair],
        root: str,
        helpers: Sequence[str] | None,
        holders: Sequence[str],
    ) -> tuple[Edge, ...]:
        network = self.topology.network
        links = tuple(find_link(pair, self.topology) for pair in pairs)
        ends = {root} | {end for link in links for end in link}
        drawn = Network(
            {name: network.vertices[name] for name in ends},
            {(a, b): network.links[a][b] for a, b in links},
        )
        in_reach = View(drawn, root).hops
        if apart := network.sorted((ends | set(helpers or ())) - in_reach.keys()):
            raise InputError(
                f"these links do not join {apart[0]!r} to {root!r}; add the missing ones"
            )
        if drawn.edge_count >= len(ends):
            raise InputError("these links hold a cycle; take one link out of it")
        self._check_helpers(root, [name for name in holders if name in ends - {root}], holders)
        return links

    def _rows(self, table: schema.EraseEvent) -> tuple[int, ...]:
        if table.fraction is not None and table.rows is None:
            return tuple(range(max(1, int(table.fraction * self.code.l + 0.5))))
        if table.rows is None or table.fraction is not None:
            raise InputError("say what is lost with either rows = [0, 2] or fraction = 0.5")
        if max(table.rows) >= self.code.l:
            raise InputError(
                f"rows: a node has the rows 0 to {self.code.l - 1}, got {max(table.rows)}"
            )
        return tuple(sorted(set(table.rows)))

    def _retrieval(self, table: schema.RetrieveEvent) -> Request:
        if (table.via is None) == (table.node is None and table.coordinate is None):
            raise InputError(
                'give either via = ["0"], the vertices that a collector links to, '
                'or node = "0", a vertex that collects by itself'
            )
        via: tuple[str, ...] = ()
        if table.via is None:
            root = self._vertex(table)
        elif COLLECTOR in self.topology.network.vertices:
            raise InputError(f"a vertex is already named {COLLECTOR!r}; rename it, or use node")
        else:
            names = table.via if isinstance(table.via, tuple) else (table.via,)
            root, via = COLLECTOR, tuple(dict.fromkeys(map(self.topology.vertex, names)))
        with about("nodes"):
            nodes = self._listed(table.nodes)
            own = {root} & set(self.placement.holders(0))
            if nodes is not None and (count := len(own.union(nodes))) < self.code.k:
                raise InputError(
                    f"reading takes k={self.code.k} distinct nodes, got {count}; add some"
                )
        helpers = None if nodes is None else tuple(node for node in nodes if node != root)
        output = None if table.output is None else user_path(self.base, table.output)
        return Request(
            kind="retrieve", root=root, rows=None, helpers=helpers, via=via, output=output
        )

    def _deceit(self, table: schema.LieEvent) -> LieFault:
        vertex = self._vertex(table)
        if table.what == "relayed":
            seed = derive_seed(self.seed, "lie", vertex)
            lie = Lie(seed, table.cover, table.wrong_bytes, table.chance)
            return LieFault(kind="relayed", vertex=vertex, lie=lie)
        if table.cover != "none" or table.chance != 1:
            raise InputError('cover and chance apply to what = "relayed"; leave them out')
        # One seed for all, so that they collude: their rows agree on the same wrong data.
        lie = Lie(derive_seed(self.seed, "lie"), wrong_bytes=table.wrong_bytes)
        return LieFault(kind="stored", vertex=self._storing(vertex), lie=lie)
