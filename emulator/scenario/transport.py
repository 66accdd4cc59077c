"""The `[transport]` table: gives each link its TCP connection."""

from dataclasses import replace
from functools import cache

from meshmend.emulator.common.units import parse_size
from meshmend.emulator.scenario.convert import about
from meshmend.emulator.scenario.schema import TransportTable
from meshmend.errors import InputError
from meshmend.nodes.network import FIRST_WINDOW_BYTES, SEGMENT_BYTES, Link, Network, Tcp


def with_transport(network: Network, transport: TransportTable) -> Network:
    with about("transport.window"):
        window = parse_size(transport.window)
        if window < SEGMENT_BYTES:
            raise InputError(
                f"{transport.window!r} is less than one TCP segment of {SEGMENT_BYTES:,} bytes; "
                'give the window in bytes, like "4 MiB"'
            )
    if transport.model == "ideal":
        return network
    first = window if transport.start == "warm" else min(window, FIRST_WINDOW_BYTES)

    @cache  # large graphs have few distinct links
    def connected(link: Link, back_ns: int) -> Link:
        return replace(link, tcp=Tcp(window, first, link.latency_ns + back_ns))

    links = {
        (a, b): connected(link, network.links[b][a].latency_ns)
        for (a, b), link in network.directed_links().items()
    }
    return Network(network.vertices, links)
