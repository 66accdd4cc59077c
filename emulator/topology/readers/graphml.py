"""GraphML, as the Internet Topology Zoo, Shadow, networkx and yEd write it."""

from meshmend.emulator.topology.listing import Listing, fault
from meshmend.emulator.topology.readers.xml_tree import Element


def read_graphml(root: Element) -> Listing:
    graphs = root.find("graph")
    if len(graphs) != 1:
        raise fault(root.line, f"there are {len(graphs)} <graph> elements; keep one in a file")
    keys = root.find("key")
    names = {
        key.required("id"): key.attributes.get("attr.name", key.required("id")) for key in keys
    }
    defaults = {
        tag: {
            names[key.required("id")]: key.text_at("default")
            for key in keys
            if key.attributes.get("for", "all") in (tag, "all") and key.find("default")
        }
        for tag in ("node", "edge")
    }
    listing = Listing(undirected=graphs[0].attributes.get("edgedefault") == "undirected")
    groups = set()
    for element in graphs[0].descendants():
        if element.tag == "hyperedge":
            raise fault(element.line, "a <hyperedge> is not a link; replace it with a switch")
        if element.tag not in defaults:
            continue
        record = defaults[element.tag] | _data(element, names)
        if element.tag == "node":
            listing.declare(element.required("id"), record, element.line)
            if element.find("graph"):
                groups.add(element.required("id"))
        else:
            ends = element.required("source"), element.required("target")
            listing.link(*ends, record, element.line)
    listing.drop_groups(groups)
    return listing


def _data(element: Element, names: dict[str, str]) -> dict[str, str]:
    drawn, stated = {}, {}
    for data in element.find("data"):
        key = data.required("key")
        stated[names.get(key, key)] = data.text
        for part in data.descendants():  # yEd keeps labels and positions in its own elements
            if part.tag in ("NodeLabel", "EdgeLabel") and part.text:
                drawn["label"] = part.text
            elif part.tag == "Geometry":
                drawn |= {axis: part.attributes.get(axis, "") for axis in "xy"}
    return drawn | stated
