"""What the map draws: a place for each vertex or, in a large recovery, for each rack."""

from collections import defaultdict
from statistics import fmean

from msgspec import Struct

from meshmend.emulator.reports.run.layout import lay_out
from meshmend.emulator.traces.reader import Trace
from meshmend.nodes.network import Network, Vertex

_MOST_VERTICES_APART = 80


class Place(Struct, array_like=True):
    name: str
    x: float
    y: float
    stores: bool
    switch: bool
    members: list[str]  # the vertices of a rack; empty for a place that is one vertex


class Map(Struct):
    places: list[Place]
    edges: list[tuple[int, int]]  # positions in `places`
    note: str

    def positions(self) -> dict[str, int]:
        """Each vertex's place."""
        return {
            name: position
            for position, place in enumerate(self.places)
            for name in place.members or [place.name]
        }

    def place_names(self) -> dict[str, str]:
        return {name: self.places[position].name for name, position in self.positions().items()}


def map_of(trace: Trace, *, root: str | None, many_stripes: bool) -> Map:
    """With many stripes nearly every host's link is in use, and a large map shows only a tangle."""
    network = trace.network
    racks = _racks(network) if many_stripes and len(network.vertices) > _MOST_VERTICES_APART else {}
    if racks:
        network, root = _network_of_racks(network, racks), None
    points, note = lay_out(network, geographic=trace.run.geographic, root=root)
    places = []
    for name, vertex in network.vertices.items():
        members = racks.get(name, [])
        stores = not trace.storing.isdisjoint(members or [name])
        places.append(Place(name, *points[name], stores, vertex.switch, members))
    edges = [(network.order[a], network.order[b]) for a, b in network.edges()]
    return Map(
        places, edges, f"{note} Each rack is drawn as one vertex.".strip() if racks else note
    )


def _racks(network: Network) -> dict[str, list[str]]:
    """Their vertices, by a name that no vertex has. One rack alone would leave nothing to draw."""
    racks = defaultdict(list)
    for name, vertex in network.vertices.items():
        if vertex.rack is not None:
            title = f"rack {vertex.rack}"
            while title in network.vertices:
                title += " "
            racks[title].append(name)
    return dict(racks) if len(racks) > 1 else {}


def _network_of_racks(network: Network, racks: dict[str, list[str]]) -> Network:
    place = {name: name for name in network.vertices}
    place |= {name: title for title, members in racks.items() for name in members}
    vertices = {name: each for name, each in network.vertices.items() if place[name] == name}
    for title, members in racks.items():
        given = [at for name in members if (at := network.vertices[name].position)]
        middle = (fmean(x for x, _y in given), fmean(y for _x, y in given)) if given else None
        vertices[title] = Vertex(position=middle)
    links = network.directed_links().items()
    return Network(
        vertices, {(place[a], place[b]): x for (a, b), x in links if place[a] != place[b]}
    )
