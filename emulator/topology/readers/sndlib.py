"""SNDlib networks, in native text and in XML. Demands and modules for sale are not links."""

import re
from collections.abc import Iterator

from meshmend.emulator.topology.attributes.quantities import split_figure
from meshmend.emulator.topology.attributes.vertex_figures import as_position, is_on_earth
from meshmend.emulator.topology.listing import Attributes, Listing, excerpt, fault
from meshmend.emulator.topology.readers.xml_tree import Element

_SECTION = re.compile(r"([A-Z_]+)\s*\(")
_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*(?:([^\s()]+)\s+([^\s()]+)\s*)?\))?")
_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*([^\s()]*).*")
_UNIT = re.compile(r"([KMGT]?)BITPERSEC")


def read_sndlib_text(text: str) -> Listing:
    listing = Listing(undirected=True)
    unit = ""
    for section, number, line in _entries(text):
        if section == "META" and line.startswith("unit"):
            unit = line.partition("=")[2].strip()
        elif section == "NODES":
            if not (node := _NODE.fullmatch(line)):
                raise fault(number, f"{excerpt(line)} is not a node; write NAME ( X Y )")
            listing.declare(node[1], {"x": node[2], "y": node[3]}, number)
        elif section == "LINKS":
            if not (link := _LINK.fullmatch(line)):
                raise fault(number, f"{excerpt(line)} is not a link; write ID ( FROM TO ) CAPACITY")
            listing.link(link[1], link[2], _capacity(link[3], unit), number)
    # The native format calls every coordinate a longitude or latitude, pixels too.
    pairs = (as_position((record["x"], record["y"])) for record in listing.vertices.values())
    listing.geographic = all(is_on_earth(pair) for pair in pairs if pair)
    return listing


def _entries(text: str) -> Iterator[tuple[str, int, str]]:
    section, opened = "", 0
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if not section:
            if heading := _SECTION.fullmatch(line):
                section, opened = heading[1], number
        elif line == ")":
            section = ""
        elif line:
            yield section, number, line
    if section:
        raise fault(opened, f"the {section} section is never closed; is the file cut short?")


def read_sndlib_xml(root: Element) -> Listing:
    listing = Listing(undirected=True)
    unit = root.text_at("meta", "unit")
    for nodes in root.find("networkStructure", "nodes"):
        listing.geographic = nodes.attributes.get("coordinatesType") == "geographical"
        for node in nodes.find("node"):
            place = {axis: node.text_at("coordinates", axis) for axis in "xy"}
            listing.declare(node.required("id"), place, node.line)
    for link in root.find("networkStructure", "links", "link"):
        capacity = _capacity(link.text_at("preInstalledModule", "capacity"), unit)
        listing.link(link.text_at("source"), link.text_at("target"), capacity, link.line)
    return listing


def _capacity(installed: str, unit: str) -> Attributes:
    if split_figure(installed) == (0, ""):  # nothing is installed yet
        return {}
    prefix = _UNIT.fullmatch(unit)
    return {f"capacity ({prefix[1]}bit/s)" if prefix else "capacity": installed}
