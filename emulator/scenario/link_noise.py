"""From the `[noise]` table to each link's noise and protection."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

from meshmend.codes.link.layout import MAX_BLOCK_LENGTH, intact_chance
from meshmend.emulator.hardware.noise import Noise
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.schema import LinkNoise, NoiseTable, Pair
from meshmend.emulator.topology.load import Topology
from meshmend.errors import InputError, suggestion
from meshmend.nodes.link.packets import PACKET_HEADER_BYTES, Protection
from meshmend.nodes.network import Edge, Network

_NO_CHANCE = 1e-3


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


def faint_noise(links: Mapping[Edge, Protection]) -> Iterator[str]:
    bounded = {own.rho for own in links.values() if own.burst is None}
    for rho in sorted(rho for rho in bounded if 0 < rho * MAX_BLOCK_LENGTH < 1):
        yield (
            f"noise.rho = {float(rho):g} damages nothing, since the bounded model rounds errors "
            f'in a block of {MAX_BLOCK_LENGTH} down; use model = "random" for rare errors'
        )


def check_strength(
    links: Mapping[Edge, Protection], network: Network, columns: int, slice_bytes: int
) -> tuple[str, ...]:
    """Refuse noise that no link code withstands, or warn if plans can go round it.

    Such a run is sure to fail, but only after it has decoded up to 255 times its data many times.
    """
    hopeless = {own for own in set(links.values()) if _is_hopeless(own, columns, slice_bytes)}
    lost = [link for link, own in links.items() if own in hopeless]
    if not lost:
        return ()
    fault = (
        f"at rho = {float(links[lost[0]].rho):g}, even the strongest link code has practically "
        f"no chance to bring the data across the link {' - '.join(lost[0])}"
    )
    fix = 'lower rho to 0.35 or less, or use model = "bounded"'
    if len(lost) == 2 * network.edge_count:
        raise InputError(f"noise.rho: {fault}, or any other; {fix}")
    return (f"noise: {fault}, so a plan that uses it will fail, and slowly; {fix}",)


def _is_hopeless(protection: Protection, columns: int, slice_bytes: int) -> bool:
    if protection.burst is None or protection.parity is not None or not protection.checksum:
        return False
    # At the least, one row crosses the plan's widest edge, in slices that are half full.
    width = max(1, min(columns, slice_bytes // 2))
    header, body = (
        intact_chance(protection.layout(length), float(protection.rho), protection.burst)
        for length in (PACKET_HEADER_BYTES, width)
    )
    # With most headers lost, requests to repeat are lost faster than they are answered.
    each_slice = 1 - (1 - body) ** (protection.retries + 1)
    return header < 0.5 or each_slice ** (columns // width) < _NO_CHANCE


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
