"""Edge lists: two names a line, then any figures."""

from meshmend.emulator.topology.listing import Listing, excerpt, fault


def read_edge_list(text: str) -> Listing:
    listing = Listing()
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith(("#", "%")):
            continue
        if len(words) < 2:
            raise fault(number, f"{excerpt(line)} is not a link; write two names a line")
        listing.link(words[0], words[1], {}, number)
    listing.declare_ends()
    return listing
