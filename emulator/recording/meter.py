"""Counts what crosses links and what disks give, where it happens. It never sees a plan."""

from collections import defaultdict
from collections.abc import Iterator

from meshmend.emulator.recording.records import (
    Delivered,
    DiskRead,
    DiskUse,
    DiskWritten,
    Dropped,
    MessageRecord,
    Sent,
    Traffic,
)
from meshmend.nodes.link.frames import Address
from meshmend.nodes.network import Edge


class LinkMeter(dict[Address, Traffic]):
    """The totals of one direction of one link, by step."""

    def __init__(self, source: str, target: str) -> None:
        self._ends = source, target

    def __missing__(self, address: Address) -> Traffic:
        self[address] = Traffic(*self._ends, *address)
        return self[address]


class Meter:
    def __init__(self) -> None:
        self._links: dict[Edge, LinkMeter] = {}
        self._disks: dict[tuple[int, str, int, type[DiskUse]], int] = defaultdict(int)
        self._counted: dict[tuple[int, int], list[tuple[LinkMeter, Address]]] = defaultdict(list)

    def link(self, source: str, target: str) -> LinkMeter:
        if (source, target) not in self._links:
            self._links[source, target] = LinkMeter(source, target)
        return self._links[source, target]

    def count_disk(self, use: DiskUse) -> None:
        self._disks[use.operation, use.vertex, use.disk, type(use)] += use.bytes

    def count(self, record: MessageRecord) -> None:
        """Count a message from its record, as the live engine and readers of traces must."""
        address, link = record.address, self.link(record.source, record.target)
        if address not in link:
            self._counted[record.operation, record.stripe].append((link, address))
        traffic = link[address]
        if isinstance(record, Sent):
            traffic.count(record)
        elif isinstance(record, Delivered):
            traffic.delivered_bytes += record.wire_bytes
        elif isinstance(record, Dropped):
            traffic.lost_bytes += record.wire_bytes
        else:
            traffic.corrected_symbols += record.symbols
            traffic.miscorrected_symbols += record.miscorrected

    def take(self, operation: int, stripe: int) -> list[Traffic]:
        """Hand over, and forget, what `count` has counted of one stripe."""
        return [link.pop(address) for link, address in self._counted.pop((operation, stripe), ())]

    def totals(self) -> Iterator[Traffic | DiskRead | DiskWritten]:
        for ends in sorted(self._links):
            link = self._links[ends]
            yield from (link[address] for address in sorted(link))
        for kind in (DiskRead, DiskWritten):
            uses = sorted((key[:3], size) for key, size in self._disks.items() if key[3] is kind)
            yield from (kind(number, vertex, size, disk) for (number, vertex, disk), size in uses)
