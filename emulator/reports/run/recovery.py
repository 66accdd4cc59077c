"""A repair of many stripes: how fast they became whole, and how busy each rack was."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from statistics import fmean
from typing import NamedTuple

from msgspec import Struct

from meshmend.emulator.reports.run.incidents import Incident
from meshmend.emulator.results.result import Operation
from meshmend.nodes.network import Edge, Network, name_order

BOTTLENECK_SHARE = 0.5
MOST_CHARTED = 24
_MOST_STEPS = 400
_BETWEEN, _INSIDE, _LINKS = "Links between racks", "Links in the rack", "Links"
_CARDS, _DISKS = "Network cards", "Disks"

DiskBytes = Mapping[tuple[str, int], int]  # read and written, by vertex and disk


class _Part(NamedTuple):
    """A disk, or one direction of a link or a card."""

    kind: str
    name: str
    vertex: str  # whose rack it counts for
    size: int
    busy_seconds: float | None  # None if it has no rate
    needs: tuple[object, ...]  # it is out of service if one of these is


class Usage(Struct):
    """Of one kind of part in one rack. Shares are of the time after any delay."""

    bytes: int
    mean: float | None  # idle parts count too, if in service; None where no part has a rate
    most: float | None
    busiest: str


class RackLoad(Struct):
    name: str
    usage: list[Usage | None]  # for each of the recovery's `kinds`
    charted: bool = True


class Recovery(Struct):
    degraded: list[tuple[int, int]]  # from each time on, the stripes that still lack a node
    unit: str  # of a row: "rack", or "vertex" where the network has no racks
    kinds: list[str]
    racks: list[RackLoad]
    bottleneck: str


def recovery_of(
    operation: Operation,
    network: Network,
    whole_ns: list[int],
    disks: DiskBytes,
    met: list[Incident],
) -> Recovery:
    """`met` is what was wrong at some time in the operation."""
    has_racks = any(vertex.rack is not None for vertex in network.vertices.values())
    wire = _wire_bytes(operation)
    parts = [
        *_links(network, wire, has_racks=has_racks),
        *_cards(network, wire),
        *_disks(network, disks),
    ]
    seconds = operation.seconds - operation.delay_seconds
    present = {part.kind for part in parts}
    kinds = [x for x in (_BETWEEN, _INSIDE, _LINKS, _CARDS, _DISKS) if x in present]
    grouped: dict[str, dict[str, list[_Part]]] = defaultdict(lambda: defaultdict(list))
    out = _out_of_service(met)
    for part in parts:
        row = network.vertices[part.vertex].rack if has_racks else part.vertex
        if row is not None:
            grouped[row][part.kind] += [part] if part.size or out.isdisjoint(part.needs) else []
    racks = [
        RackLoad(name, [_usage(grouped[name][kind], seconds) for kind in kinds])
        for name in sorted(grouped, key=name_order)
    ]
    for rack in sorted(racks, key=_how_busy, reverse=True)[MOST_CHARTED:]:
        rack.charted = False
    if operation.status == "failed":  # a node that found no home is in no plan
        whole_ns = whole_ns[: operation.stripes - 1]
    return Recovery(
        degraded=_degraded(operation.stripes, whole_ns),
        unit="rack" if has_racks else "vertex",
        kinds=kinds,
        racks=racks,
        bottleneck=_bottleneck(network, parts, seconds),
    )


def _out_of_service(met: Iterable[Incident]) -> set[object]:
    """Vertices, links as sets of their ends, and disks as (vertex, disk), where None is all."""
    out: set[object] = set()
    for each in met:
        if each.link:
            out.add(frozenset(each.link))
        elif each.kind == "crash" and each.disk is None:
            out.add(each.vertex)
        elif each.kind in ("crash", "die"):
            out.add((each.vertex, each.disk))
    return out


def _degraded(stripes: int, whole_ns: list[int]) -> list[tuple[int, int]]:
    left = {0: stripes} | {time_ns: stripes - done for done, time_ns in enumerate(whole_ns, 1)}
    steps = list(left.items())
    return steps[: -1 : math.ceil(len(steps) / _MOST_STEPS)] + steps[-1:]


def _wire_bytes(operation: Operation) -> Counter[Edge]:
    """By the direction in which they went."""
    wire: Counter[Edge] = Counter()
    for edge in operation.edges:
        wire[edge.source, edge.target] += edge.wire_bytes - edge.return_bytes
        wire[edge.target, edge.source] += edge.return_bytes
    return wire


def _links(network: Network, wire: Counter[Edge], *, has_racks: bool) -> Iterator[_Part]:
    """A link between two racks counts for both."""
    for (a, b), link in network.directed_links().items():
        rack = network.vertices[a].rack
        inside = rack is not None and rack == network.vertices[b].rack
        kind = _LINKS if not has_racks else _INSIDE if inside else _BETWEEN
        busy_seconds = 8 * wire[a, b] / link.bits_per_second
        needs = a, b, frozenset((a, b))
        for end in (a,) if inside else (a, b):
            yield _Part(kind, f"link {a} → {b}", end, wire[a, b], busy_seconds, needs)


def _cards(network: Network, wire: Counter[Edge]) -> Iterator[_Part]:
    for name, vertex in network.vertices.items():
        others = network.links[name]
        for way, rate, size in (
            ("sending", vertex.nic_out, sum(wire[name, other] for other in others)),
            ("receiving", vertex.nic_in, sum(wire[other, name] for other in others)),
        ):
            if rate:
                title = f"the {way} card of vertex {name}"
                yield _Part(_CARDS, title, name, size, 8 * size / rate, (name,))


def _disks(network: Network, sizes: DiskBytes) -> Iterator[_Part]:
    for name, vertex in network.vertices.items():
        for disk in range(0 if vertex.switch else vertex.disks):
            title = vertex.disk_names[disk] if vertex.disk_names else f"disk {disk}"
            size = sizes.get((name, disk), 0)
            busy_seconds = vertex.disk and 8 * size / vertex.disk
            needs = name, (name, None), (name, disk)
            yield _Part(_DISKS, f"{title} on host {name}", name, size, busy_seconds, needs)


def _share(part: _Part, seconds: float) -> float:
    return min(1, (part.busy_seconds or 0) / seconds) if seconds > 0 else 0


def _work(part: _Part) -> tuple[float, int]:
    return part.busy_seconds or 0, part.size


def _usage(parts: list[_Part], seconds: float) -> Usage | None:
    if not parts:
        return None
    shares = [_share(part, seconds) for part in parts if part.busy_seconds is not None]
    mean, most = (fmean(shares), max(shares)) if shares else (None, None)
    return Usage(sum(part.size for part in parts), mean, most, max(parts, key=_work).name)


def _how_busy(rack: RackLoad) -> float:
    return max((usage.most or 0 for usage in rack.usage if usage), default=0)


def _bottleneck(network: Network, parts: list[_Part], seconds: float) -> str:
    busiest = max(parts, key=lambda part: part.busy_seconds or 0)
    share, rack = _share(busiest, seconds), network.vertices[busiest.vertex].rack
    name = busiest.name + (f" in rack {rack}" if rack and busiest.kind != _BETWEEN else "")
    if share >= BOTTLENECK_SHARE:
        return f"The bottleneck is {name}, busy {share:.0%} of the time."
    return f"No link, card or disk was busy half the time. The busiest was {name}, at {share:.0%}."
