"""The rack and the site of each vertex that states none."""

from collections.abc import Iterable
from dataclasses import replace

from meshmend.emulator.topology.draft import Draft
from meshmend.emulator.topology.listing import excerpt, some_of


def assign_racks(draft: Draft) -> None:
    """A host's rack is its only switch; a switch is in the rack that all its hosts are in."""
    vertices = draft.vertices
    switches = {name for name, vertex in vertices.items() if vertex.switch}
    if not switches or draft.is_cluster:
        return
    across: dict[str, set[str]] = {}
    for a, b in draft.links:
        if (a in switches) != (b in switches) and draft.junctions.isdisjoint((a, b)):
            across.setdefault(a, set()).add(b)
            across.setdefault(b, set()).add(a)
    for name in sorted(across, key=switches.__contains__):
        if name in switches:
            racks = [*{vertices[host].rack for host in across[name]}]
        else:
            racks = [vertices[switch].rack or switch for switch in across[name]]
        if vertices[name].rack is None and len(racks) == 1 and name not in draft.rackless:
            vertices[name] = replace(vertices[name], rack=racks[0])


def assign_sites(draft: Draft) -> None:
    """A host is in the site of its switch or rack; a switch in that of all the hosts it serves."""
    vertices = draft.vertices
    if not any(vertex.site for vertex in vertices.values()):
        return
    below = _served(draft)
    of_rack = _sites_of_racks(draft)
    offered: dict[str, set[str]] = {name: set() for name in below}
    for name in reversed(below):
        vertex = vertices[name]
        inherited = set() if draft.is_cluster and vertex.switch else offered[name]
        sites = {vertex.site} if vertex.site else of_rack.get(vertex.rack) or inherited
        for lower in below[name]:
            offered[lower] |= sites
        if not vertex.switch:
            vertices[name] = replace(vertex, site=_only(sites))
    for name, served in below.items():
        if served and vertices[name].site is None:
            site = _only(vertices[lower].site for lower in served)
            vertices[name] = replace(vertices[name], site=site)
    _report_sites(draft)


def _only(sites: Iterable[str | None]) -> str | None:
    distinct = set(sites)
    return distinct.pop() if len(distinct) == 1 else None


def _served(draft: Draft) -> dict[str, set[str]]:
    """Each vertex's neighbours that are nearer to a host. Hosts come first, then tier by tier."""
    neighbours: dict[str, set[str]] = {name: set() for name in draft.vertices}
    for a, b in draft.links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    below: dict[str, set[str]] = {}
    tier = {name for name, vertex in draft.vertices.items() if not vertex.switch}
    while tier:
        below |= {name: {other for other in neighbours[name] if other in below} for name in tier}
        tier = {other for name in tier for other in neighbours[name] if other not in below}
    return below


def _sites_of_racks(draft: Draft) -> dict[str | None, set[str]]:
    sites: dict[str | None, set[str]] = {}
    for vertex in draft.vertices.values():
        if vertex.rack and vertex.site:
            sites.setdefault(vertex.rack, set()).add(vertex.site)
    return sites


def _report_sites(draft: Draft) -> None:
    if split := {rack: sites for rack, sites in _sites_of_racks(draft).items() if len(sites) > 1}:
        rack = min(split, key=str)
        more = f", and {len(split) - 1:,} more racks span sites" if len(split) > 1 else ""
        draft.warnings.append(
            f"the rack {excerpt(rack)} spans the sites {some_of(split[rack])}{more}; a rack "
            "fails as one, so give the hosts of each site their own `rack` in topology.vertices"
        )
    outside = [name for name, v in draft.vertices.items() if not v.switch and v.site is None]
    if outside:
        draft.warnings.append(
            f"some hosts are in no site, such as {excerpt(min(outside))}; "
            "give them or their switch a `site` in topology.vertices"
        )
