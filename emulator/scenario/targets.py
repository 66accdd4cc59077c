"""Which vertices, and which disk, an event names."""

from typing import NamedTuple

from meshmend.emulator.scenario import schema
from meshmend.emulator.topology.load import Topology
from meshmend.emulator.topology.settings import Name
from meshmend.errors import InputError, suggestion
from meshmend.nodes.network import Network

_KEYS = ("node", "coordinate", "rack", "site")


class Targets(NamedTuple):
    vertices: tuple[str, ...]  # none if the event goes by `coordinate`, or names nothing
    disk: int | None = None


def named_targets(table: schema.VertexEvent, topology: Topology) -> Targets:
    """A rack or a site is all its vertices, switches too."""
    given = [key for key in _KEYS if getattr(table, key, None) is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both name what it hits; keep one")
    network, disk = topology.network, getattr(table, "disk", None)
    if not given and disk is not None and (hosts := _hosts_with(network, disk)):
        return Targets((hosts[0],), _disk(network, hosts[0], disk))
    if given in (["rack"], ["site"]):
        vertices = _domain(network, given[0], getattr(table, given[0]))
    else:
        names = table.node if isinstance(table.node, tuple) else (table.node,)
        vertices = tuple(dict.fromkeys(topology.vertex(name) for name in names if name is not None))
    if disk is None:
        return Targets(vertices)
    if given != ["node"] or len(vertices) > 1:
        raise InputError('disk needs the one host that it is in, like node = "3", disk = 0')
    return Targets(vertices, _disk(network, vertices[0], disk))


def _domain(network: Network, kind: str, name: Name) -> tuple[str, ...]:
    domains = {vertex: getattr(each, kind) for vertex, each in network.vertices.items()}
    if members := tuple(vertex for vertex, domain in domains.items() if domain == str(name)):
        return members
    other = "site" if kind == "rack" else "rack"
    if any(getattr(each, other) == str(name) for each in network.vertices.values()):
        raise InputError(f'{str(name)!r} is a {other}, not a {kind}; write {other} = "{name}"')
    if known := dict.fromkeys(domain for domain in domains.values() if domain is not None):
        raise InputError(f"unknown {kind} {str(name)!r}; {suggestion(str(name), known)}")
    raise InputError(f"the network has no {kind}s; give its hosts a {kind} in topology.vertices")


def _hosts_with(network: Network, disk: Name) -> list[str]:
    return [name for name, each in network.vertices.items() if disk in each.disk_names]


def _disk(network: Network, host: str, disk: Name) -> int:
    vertex = network.vertices[host]
    if vertex.switch:
        raise InputError(f"{host!r} is a switch, and has no disks; name a host")
    if disk in vertex.disk_names:
        return vertex.disk_names.index(str(disk))
    if str(disk).isdecimal() and int(disk) < vertex.disks:
        return int(disk)
    if elsewhere := _hosts_with(network, disk):
        raise InputError(f"the disk {disk!r} is in {elsewhere[0]!r}, not {host!r}; correct node")
    fix = f"give a number from 0 to {vertex.disks - 1}"
    if vertex.disk_names:
        fix += f", or {suggestion('', vertex.disk_names)}"
    raise InputError(f"{host!r} has no disk {disk!r}; {fix}")
