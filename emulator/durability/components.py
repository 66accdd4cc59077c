"""The disks, hosts, racks and sites under a placement, and the nodes in each."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from meshmend.emulator.placement.pool import Pool, Truths
from meshmend.emulator.placement.settings import Level
from meshmend.emulator.placement.survival import Losses, fatal_sets
from meshmend.nodes.config import Config
from meshmend.nodes.inventory import Numbers


class Components:
    """A component is a domain that stores something, of one of the `kinds`. They go by number.

    A group stands for all the stripes that are on the same disks in the same roles.
    """

    def __init__(self, config: Config, kinds: Iterable[Level]) -> None:
        placement, losses = config.placement, Losses(config.code)
        self.kinds, self.losses = list(kinds), losses
        self.pool = pool = Pool(config.network, placement.names)
        if "rack" in self.kinds and "site" in self.kinds:
            pool.require_racks_within_sites()
        disks = pool.inventory.numbers(placement.table, placement.disks)
        if losses.always == losses.most:  # the roles do not matter
            disks.sort(axis=1)
        self.disks, self.stripes = np.unique(disks, axis=0, return_counts=True)  # by group
        hosts = pool.inventory.host_of[self.disks]
        tables, kind_of = [], list[int]()
        for position, kind in enumerate(self.kinds):
            domains = self.disks if kind == "disk" else pool.domains(kind)[hosts]
            found, numbers = np.unique(domains, return_inverse=True)
            tables.append(len(kind_of) + numbers.reshape(domains.shape))
            kind_of += [position] * len(found)
        self.above: Numbers = np.array(tables)  # kinds x groups x n: the components of each node
        self.kind_of: Numbers = np.array(kind_of)
        by_component = np.argsort(self.above.ravel(), kind="stable") % self.disks.size
        self._nodes = np.split(by_component, np.cumsum(np.bincount(self.above.ravel()))[:-1])

    @property
    def groups(self) -> int:
        return len(self.disks)

    def of_kind(self, kind: Level) -> Numbers:
        return np.flatnonzero(self.kind_of == self.kinds.index(kind))

    def nodes_in(self, component: int) -> Numbers:
        """As positions in a flat table of groups x n."""
        return self._nodes[component]

    @cached_property
    def fatal_alone(self) -> Truths:
        """Like `above`: whether that component's failure loses that group by itself."""
        fatal = np.zeros(self.above.shape, bool)
        for table, into in zip(self.above, fatal, strict=True):
            for node, column in enumerate(table.T):
                into[:, node] = fatal_sets(self.losses, table == column[:, None])
        return fatal

    @cached_property
    def survivable(self) -> Truths:
        """For each component, whether every group survives its failure."""
        return ~np.isin(np.arange(len(self.kind_of)), self.above[self.fatal_alone])
