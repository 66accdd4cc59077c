"""Ceph's CRUSH hierarchy, whichever listing gave it, as hosts in racks and sites."""

from dataclasses import dataclass, field

from meshmend.emulator.topology.limits import check_nesting
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.cluster import Host, link_cluster, report
from meshmend.nodes.network import name_order

# Ceph's own types, from the bottom up. A map may define others.
_TYPES = "osd host chassis rack row pdu pod room datacenter zone region root"
RANKS = {kind: rank for rank, kind in enumerate(_TYPES.split())}


@dataclass
class Crush:
    """Everything goes by name, which is unique in a map. An OSD is a disk."""

    buckets: dict[str, str] = field(default_factory=dict)  # the type of each
    parents: dict[str, set[str]] = field(default_factory=dict)
    disks: set[str] = field(default_factory=set)
    down: set[str] = field(default_factory=set)  # or out
    removed: set[str] = field(default_factory=set)  # ids that no OSD has any more
    has_classes: bool = False
    has_rules: bool = False

    def put(self, item: str, bucket: str) -> None:
        self.parents.setdefault(item, set()).add(bucket)


def read_crush(crush: Crush, listing: Listing) -> Listing:
    shadows = {name for name in crush.buckets if "~" in name}
    hierarchy = _Hierarchy(crush, shadows)
    chains = {disk: hierarchy.chain(disk) for disk in crush.disks - crush.removed}
    strays = {disk for disk, chain in chains.items() if len(chain) == 1}
    disks: dict[str, list[str]] = {}
    for disk in chains.keys() - strays:
        disks.setdefault(hierarchy.host(chains[disk]), []).append(disk)
    if not disks:
        raise fault(None, "no OSD is in a bucket; give the whole output of `ceph osd tree`")
    hosts = [
        Host(name, *hierarchy.domains(hierarchy.chain(name)[1:]), tuple(disks[name]))
        for name in sorted(disks)
    ]
    filled = hierarchy.chains.keys() & crush.buckets.keys()
    used = {name for host in hosts for name in host[:3]}
    between = {name for name in filled - used if not hierarchy.is_root(name)}
    ignored = ["weights"] + ["device classes"] * crush.has_classes + ["rules"] * crush.has_rules
    ignored += ["shadow trees"] * bool(shadows)
    listing.warnings.append(
        f"ignored in the Ceph map: {', '.join(ignored)}; "
        "all disks count alike, and [placement] says where data goes"
    )
    for finding, names in {
        "disks that are down or out are read as working": crush.down - strays - crush.removed,
        "left out stray OSDs, which are in no bucket": strays,
        "left out OSDs that no longer exist": crush.removed,
        "left out empty buckets": crush.buckets.keys() - filled - shadows,
        "ignored buckets that are no host, rack or site": between,
        "read as hosts, since their disks are in no bucket of type host": [
            name for name in disks if crush.buckets.get(name) != "host"
        ],
        "listed in several buckets, and counted in one only": hierarchy.repeated,
    }.items():
        report(listing, finding, names)
    return link_cluster(listing, hosts)


class _Hierarchy:
    def __init__(self, crush: Crush, shadows: set[str]) -> None:
        self.types = crush.buckets
        self.parents = {item: buckets - shadows for item, buckets in crush.parents.items()}
        self.chains: dict[str, tuple[str, ...]] = {}
        self.repeated: set[str] = set()

    def chain(self, item: str, below: tuple[str, ...] = ()) -> tuple[str, ...]:
        """The item and the buckets above it. Of several ways up, the one that says most."""
        if item in below:
            raise fault(None, f"the bucket {excerpt(item)} contains itself; correct the map")
        if item not in self.chains:
            check_nesting(len(below))
            parents = sorted(self.parents.get(item, ()), key=name_order)
            ways = [self.chain(parent, (*below, item)) for parent in parents]
            if len(ways) > 1:
                self.repeated.add(item)
                ways.sort(key=lambda way: [domain is None for domain in self.domains(way)])
            self.chains[item] = (item, *(ways[0] if ways else ()))
        return self.chains[item]

    def is_root(self, bucket: str) -> bool:
        kind = self.types[bucket]
        return kind == "root" or (kind not in RANKS and not self.parents.get(bucket))

    def host(self, chain: tuple[str, ...]) -> str:
        """Failing a host, a bucket that may be a machine by another name, or the disk itself."""
        disk, parent = chain[:2]
        is_machine = RANKS.get(self.types[parent], 0) < RANKS["rack"] and not self.is_root(parent)
        hosts = (bucket for bucket in chain[1:] if self.types[bucket] == "host")
        return next(hosts, parent if is_machine else disk)

    def domains(self, buckets: tuple[str, ...]) -> tuple[str | None, str | None]:
        """The rack and the site among these buckets, which run from the bottom up."""
        rack = next((bucket for bucket in buckets if self.types[bucket] == "rack"), None)
        higher = [
            bucket
            for bucket in buckets[buckets.index(rack) + 1 if rack else 0 :]
            if self.types[bucket] not in ("host", "chassis") and not self.is_root(bucket)
        ]
        return rack, higher[-1] if higher else None
