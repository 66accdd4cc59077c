"""The output of the BRITE generator: a line of counts, the models, the nodes, then the edges."""

import re

from meshmend.emulator.topology.limits import check_size
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.errors import InputError

COUNTS = re.compile(r"Topology:\s*\(\s*([0-9]{1,18})\s+Nodes,\s*([0-9]{1,18})\s+Edges\s*\)")
_SECTION = re.compile(r"(Nodes|Edges):\s*\(\s*[0-9]+\s*\):?")
_FORMS = {"Nodes": "ID X Y", "Edges": "ID FROM TO LENGTH DELAY BANDWIDTH"}
_FIGURES = ("length (km)", "one-way delay (ms)", "bandwidth (Mbit/s)")
_UNSET = re.compile(r"-1(?:\.0*)?")  # as the delay between two autonomous systems is


def read_brite(text: str) -> Listing:
    if not (counts := COUNTS.search(text)):
        raise InputError("the first line must be like `Topology: ( 3 Nodes, 2 Edges )`")
    vertex_count, link_count = map(int, counts.groups())
    check_size(vertices=vertex_count, links=link_count)
    listing = Listing(undirected=True)
    section, skipped = "", []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        words = line.split()
        if not line or line.startswith(("#", "Model")) or COUNTS.fullmatch(line):
            continue
        if heading := _SECTION.fullmatch(line):
            section = heading[1]
        elif not section:
            skipped.append((number, line))
        elif len(words) < len(_FORMS[section].split()) or not words[0].isdigit():
            message = f"{excerpt(line)} does not belong under {section}"
            raise fault(number, f"{message}; write {_FORMS[section]}")
        elif section == "Nodes":
            listing.declare(words[0], {"x": words[1], "y": words[2]}, number)
        else:
            figures = zip(_FIGURES, words[3:], strict=False)
            stated = {name: word for name, word in figures if not _UNSET.fullmatch(word)}
            listing.link(words[1], words[2], stated, number)
    if (len(listing.vertices), len(listing.links)) != (vertex_count, link_count):
        raise InputError(
            f"{vertex_count} nodes and {link_count} edges are announced, but "
            f"{len(listing.vertices)} and {len(listing.links)} follow; is the file cut short?"
        )
    listing.skipped(skipped)
    return listing
