"""Rocketfuel router maps (.cch). Its latency and weight files are plain edge lists."""

import re

from meshmend.emulator.common.units import counted
from meshmend.emulator.topology.listing import Listing, excerpt, fault

ROUTER = re.compile(r"([0-9]+)\s+@\S+[^>\n]*->(.*)")
_NEIGHBOUR = re.compile(r"<([0-9]+)>")


def read_rocketfuel(text: str) -> Listing:
    listing = Listing()
    external = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if router := ROUTER.fullmatch(line):
            listing.declare(router[1], {}, number)
            for neighbour in _NEIGHBOUR.findall(router[2]):
                listing.link(router[1], neighbour, {}, number)
        elif line.startswith("-"):
            external += 1
        elif line and not line.startswith("#"):
            raise fault(number, f"{excerpt(line)} is not a router; write ID @PLACE -> <ID> <ID>")
    listing.declare_ends()
    if external:
        listing.warnings.append(f"dropped {counted(external, 'router')} of other networks")
    return listing
