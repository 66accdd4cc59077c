"""The units of topohub's files, which are the same in its JSON and its GML."""

import math

from meshmend.emulator.topology.attributes.vertex_figures import Position, as_position, is_on_earth
from meshmend.emulator.topology.listing import ListedLink, Listing


def adopt_topohub_units(listing: Listing) -> None:
    """`dist` is in km and positions are in degrees, unless the original had no map."""
    positions = {}
    for identifier, record in listing.vertices.items():
        if position := as_position(record.get("pos", (record.get("lon"), record.get("lat")))):
            positions[identifier] = position
            others = {key: value for key, value in record.items() if key not in ("lon", "lat")}
            listing.vertices[identifier] = others | {"pos": position}
    listing.geographic = all(map(is_on_earth, positions.values()))
    # It measures SNDlib's pixels as if they were degrees, which gives links of 19,000 km.
    real = listing.geographic or any(_is_straight(link, positions) for link in listing.links[:1])
    if not real:
        listing.warnings.append("the coordinates are a drawing's, so link lengths are ignored")
    for index, link in enumerate(listing.links):
        attributes = dict(link.attributes)
        length = attributes.pop("dist", None)
        attributes["dist (km)"] = length if real else None
        listing.links[index] = link._replace(attributes=attributes)


def _is_straight(link: ListedLink, positions: dict[str, Position]) -> bool:
    """Whether its length was measured on a plane, as those of the Gabriel graphs are."""
    try:
        distance = math.dist(positions[link.start], positions[link.end])
        return math.isclose(float(link.attributes["dist"]), distance, abs_tol=0.05)
    except (KeyError, TypeError, ValueError):
        return False
