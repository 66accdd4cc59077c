"""The credit window, which steps grant and the planner's model of time counts on."""

import math

from meshmend.nodes.network import Network

# Credit goes back a few slices at a time, which saves most of the credit frames.
CREDIT_BATCH = 4
# Beyond a round trip's worth: a slice on the wire, one being combined, and the rest of a batch.
SPARE_CREDIT = 2 + CREDIT_BATCH - 1


def credit_window(network: Network, child: str, parent: str, message_bytes: int) -> int:
    """Enough slices to keep the child's link busy for a round trip."""
    link, back = network.links[child][parent], network.links[parent][child]
    round_trip_ns = link.latency_ns + back.latency_ns
    return math.ceil(round_trip_ns / (message_bytes * link.ns_per_byte)) + SPARE_CREDIT
