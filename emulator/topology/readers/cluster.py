"""The network of a storage cluster, whose files list hosts, racks and sites but no links."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from meshmend.emulator.topology.limits import MAX_DISKS
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.nodes.network import name_order

# A shell's prompt, as in `$ ls`, `root@mon:~# ls`, `[me@mon ~]$ ls` or `PS C:\> dir`.
PROMPT = re.compile(r"\s*(?:\(\S+\) )?(?:\[[^]]*\]|PS .*|[^\s#]*) ?[$#>%❯](?:\s|$)")
_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")


class Host(NamedTuple):
    name: str
    rack: str | None
    site: str | None
    disks: tuple[str, ...] = ()  # their names, if the file lists disks


def plain_output(text: str) -> str:
    """A command's output without a terminal's colours or a web page's fixed blanks."""
    return _COLOUR.sub("", text).replace("\u00a0", " ")


def link_cluster(listing: Listing, hosts: Sequence[Host]) -> Listing:
    """Add the hosts, a switch for each rack and site, and a core switch if several are on top."""
    listing.undirected = listing.is_cluster = True
    for name, rack, site, disks in hosts:
        if len(disks) > MAX_DISKS:
            raise fault(None, f"{excerpt(name)} has more disks than the limit of {MAX_DISKS:,}")
        listing.declare(name, {"rack": rack, "site": site, "disks": len(disks) or None})
        listing.disk_names[name] = tuple(sorted(disks, key=name_order))
    sites = {
        site: _add_switch(listing, site, "site", site=site)
        for site in sorted({host.site for host in hosts if host.site})
    }
    above = {name: sites.get(site or "") for name, rack, site, _ in hosts if rack is None}
    racks = {}
    for rack, site in sorted({host.rack: host.site for host in hosts if host.rack}.items()):
        racks[rack] = _add_switch(listing, rack, "rack", rack=rack, site=site)
        above[racks[rack]] = sites.get(site or "")
    above |= {host.name: racks[host.rack] for host in hosts if host.rack}
    above |= dict.fromkeys(sites.values())
    tops = [name for name, switch in above.items() if switch is None]
    if len(tops) > 1:
        above |= dict.fromkeys(tops, _add_switch(listing, "core", "switch"))
    for name, switch in above.items():
        if switch is not None:
            listing.link(name, switch, {})
    return listing


def _add_switch(listing: Listing, name: str, kind: str, **domains: str | None) -> str:
    while name in listing.vertices:
        name += f"#{kind}"
    listing.declare(name, {"switch": True, **domains})
    return name


def report(listing: Listing, finding: str, names: Collection[str]) -> None:
    """Warn of the finding, with the first few names to which it applies, if there are any."""
    if names:
        shown = ", ".join(map(excerpt, sorted(names, key=name_order)[:8]))
        more = f", and {len(names) - 8:,} more" if len(names) > 8 else ""
        listing.warnings.append(f"{finding}: {shown}{more}")
