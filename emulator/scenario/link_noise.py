"""From the `[noise]` table to each link's noise and protection."""

from collections.abc import Mapping
from fractions import Fraction

from meshmend.codes import LinearCode
from meshmend.codes.link.layout import MAX_CORRECTED_SHARE, intact_chance
from meshmend.emulator.hardware.noise import Noise
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.schema import LinkNoise, NoiseTable, Pair
from meshmend.emulator.topology.load import Topology
from meshmend.errors import InputError, suggestion
from meshmend.nodes.link.packets import OPERATION_FAILURE, Protection, Workload
from meshmend.nodes.network import Edge, Network

_NO_CHANCE = 1e-3


def find_link(pair: Pair, topology: Topology) -> Edge:
    a, b = topology.vertex(pair[0]), topology.vertex(pair[1])
    neighbours = topology.network.links[a]
    if b not in neighbours:
        hint = suggestion("", neighbours) if neighbours else "it has no links"
        raise InputError(f"no link joins {a!r} and {b!r}; for a neighbour of {a!r}, {hint}")
    return a, b


def largest_workload(
    code: LinearCode, network: Network, stripes: int, columns: int, slice_bytes: int
) -> Workload:
    """As if every vertex sent all the rows of every stripe, and a control message a slice."""
    rows = code.n * code.l
    slices = -(-columns // max(1, slice_bytes // rows))
    messages = stripes * len(network.vertices) * 2 * (slices + 1)
    return Workload(messages, min(max(slice_bytes, rows), rows * max(columns, 1)), rows)


def noisy_links(
    table: NoiseTable | None, topology: Topology, network: Network, workload: Workload
) -> dict[Edge, tuple[Noise, Protection]]:
    """Both directions of every link that is not clean. `network` includes the collector."""
    if table is None:
        return {}
    if table.rho is None and not table.links:
        raise InputError(
            "noise.rho: missing; add the share of symbols that are hit, like rho = 0.01"
        )
    with about("noise.rho"):
        everywhere = _guarded(table, LinkNoise(link=("", "")), workload)
    links: dict[Edge, tuple[Noise, Protection] | None]
    links = dict.fromkeys(network.directed_links(), everywhere)
    for position, own in enumerate(table.links):
        with about(f"noise.links[{position}]"):
            a, b = find_link(own.link, topology)
            links[a, b] = links[b, a] = _guarded(table, own, workload)
    return {link: guarded for link, guarded in links.items() if guarded is not None}


def check_strength(
    links: Mapping[Edge, Protection], network: Network, columns: int
) -> tuple[str, ...]:
    """Refuse random noise that no link code withstands, and warn of any that is a risk.

    A hopeless run fails only after it has decoded up to 255 times its data many times.
    """
    sized = {own for own in links.values() if own.burst is not None and own.parity is None}
    fix = 'lower rho, or use model = "bounded"'
    hopeless = {own for own in sized if _is_hopeless(own, columns)}
    if lost := [link for link, own in links.items() if own in hopeless]:
        fault = (
            f"at rho = {float(links[lost[0]].rho):g}, even the strongest link code has practically "
            f"no chance to bring the data across the link {' - '.join(lost[0])}"
        )
        if len(lost) == 2 * network.edge_count:
            raise InputError(f"noise.rho: {fault}, or any other; {fix}")
        return (
            f"noise: {fault}, so a plan that uses it must be made again, after a long wait; {fix}",
        )
    chances = {own: own.failure_chance(min(columns, own.workload.message_bytes)) for own in sized}
    for link, own in links.items():
        if chances.get(own, 0) > OPERATION_FAILURE:
            more = "raise noise.retries" if own.checksum else "set noise.checksum = true"
            return (
                f"noise: at rho = {float(own.rho):g} on the link {' - '.join(link)}, even the "
                f"strongest link code may not keep an operation's chance of failure below "
                f"{OPERATION_FAILURE:g}; {more}, {fix}",
            )
    return ()


def _is_hopeless(protection: Protection, columns: int) -> bool:
    assert protection.burst is not None
    if not protection.checksum:
        return False
    # At the least, one row crosses the plan's widest edge, in slices that are half full.
    width = max(1, min(columns, protection.workload.message_bytes // 2))
    header, body = (
        intact_chance(layout, float(protection.rho), protection.burst)
        for layout in (protection.header_layout(), protection.layout(width))
    )
    # With most headers lost, requests to repeat are lost faster than they are answered.
    each_slice = 1 - (1 - body) ** (protection.retries + 1)
    return header < 0.5 or each_slice ** (columns // width) < _NO_CHANCE


def _guarded(
    table: NoiseTable, own: LinkNoise, workload: Workload
) -> tuple[Noise, Protection] | None:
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
    if burst is None:  # 128 errors in a block of 255 would be more than half
        rho = min(rho, MAX_CORRECTED_SHARE)
    parity = None if fec == "auto" else 0 if fec == "off" else fec
    noise = Noise(rho, burst, payloads_only=parity == 0 and not table.checksum)
    return noise, Protection(parity, table.checksum, table.retries, rho, burst, workload)
