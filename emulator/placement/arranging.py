"""Exchanges the hosts of a stripe's nodes until the loss of one domain loses no data.

This matters for codes like an LRC, in which some sets of nodes may be lost and others as large not.
"""

from functools import cache

import numpy as np

from meshmend.emulator.placement.demands import Demands
from meshmend.emulator.placement.pool import Numbers, Truths
from meshmend.emulator.placement.survival import at_risk


def arrange(demands: Demands, hosts: Numbers) -> Truths:
    """Changes `hosts`, and says which stripes then keep to `survive`. Groups keep their hosts."""
    if demands.survive in (None, "disk"):
        return np.ones(len(hosts), bool)
    assert demands.survive is not None
    domains, classes = demands.pool.domains(demands.survive)[hosts], demands.group_of
    safe = ~at_risk(demands.losses, domains)
    divide = cache(lambda shape: demands.losses.divide(classes, shape))
    for stripe in np.flatnonzero(~safe).tolist():
        held: dict[int, list[list[int]]] = {}
        row = zip(hosts[stripe].tolist(), domains[stripe].tolist(), classes, strict=True)
        for host, domain, kind in row:
            if domain not in held:
                held[domain] = [[] for _ in range(len(demands.groups) + 1)]
            held[domain][kind].append(host)
        parts = sorted(held.values(), key=lambda part: list(map(len, part)))
        if chosen := divide(tuple(tuple(map(len, part)) for part in parts)):
            hosts[stripe] = [parts[p][kind].pop() for p, kind in zip(chosen, classes, strict=True)]
            safe[stripe] = True
    return safe
