"""From the `[noise]` table to each link's noise and protection."""

from fractions import Fraction

from meshmend.emulator.engines.noise import Noise
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.schema import LinkNoise, NoiseTable, Pair
from meshmend.emulator.topology.load import Topology
from meshmend.errors import InputError, suggestion
from meshmend.nodes.network import Edge, Network
from meshmend.nodes.packets import Protection


def find_link(pair: Pair, topology: Topology) -> Edge:
    a, b = topology.vertex(pair[0]), topology.vertex(pair[1])
    neighbours = topology.network.links[a]
    if b not in neighbours:
        hint = suggestion("", neighbours) if neighbours else "it has no links"
        raise InputError(f"no link joins {a!r} and {b!r}; for a neighbour of {a!r}, {hint}")
    return a, b


def noisy_links(
    table: NoiseTable | None, topology: Topology, network: Network
) -> dict[Edge, tuple[Noise, Protection]]:
    """Both directions of every link that is not clean. `network` includes the collector."""
    if table is None:
        return {}
    if table.rho is None and not table.links:
        raise InputError(
            "noise.rho: missing; add the share of symbols that are hit, like rho = 0.01"
        )
    with about("noise.rho"):
        everywhere = _guarded(table, LinkNoise(link=("", "")))
    links: dict[Edge, tuple[Noise, Protection] | None]
    links = dict.fromkeys(network.directed_links(), everywhere)
    for position, own in enumerate(table.links):
        with about(f"noise.links[{position}]"):
            a, b = find_link(own.link, topology)
            links[a, b] = links[b, a] = _guarded(table, own)
    return {link: guarded for link, guarded in links.items() if guarded is not None}


def _guarded(table: NoiseTable, own: LinkNoise) -> tuple[Noise, Protection] | None:
    given = (table.rho or 0.0) if own.rho is None else own.rho
    if not 0 <= given < 0.5:
        raise InputError(
            f"rho must be at least 0 and below 1/2, got {given}: correcting rho*N errors takes "
            "2*rho*N of a block's N symbols, so from 1/2 on none is left for data"
        )
    fec = table.fec if own.fec is None else own.fec
    if given == 0 and fec in ("auto", "off"):
        return None
    rho = Fraction(str(given))  # 0.1 means one tenth, not the nearest binary fraction
    burst = {"bounded": None, "random": 1, "burst": own.burst or table.burst}[
        own.model or table.model
    ]
    parity = None if fec == "auto" else 0 if fec == "off" else fec
    noise = Noise(rho, burst, payloads_only=parity == 0 and not table.checksum)
    return noise, Protection(parity, table.checksum, table.retries, rho, burst)
