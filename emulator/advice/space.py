"""The placements of one stripe that a code's rules allow."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from meshmend.emulator.advice.problem import Holders
from meshmend.emulator.placement.demands import Demands
from meshmend.emulator.placement.place import place
from meshmend.emulator.placement.pool import Truths
from meshmend.emulator.placement.sampler import exchange_to_survive
from meshmend.emulator.placement.settings import Level, at_least
from meshmend.emulator.placement.survival import Nodes, local_groups
from meshmend.nodes.inventory import Numbers

_DRAWN = 8


class Space:
    """A spread asks for a placement that is as even as those that a run draws."""

    def __init__(self, demands: Demands, rules: dict[str, Any]) -> None:
        self._demands = demands = replace(demands, must_store=())
        self.rules, self.pool, self.n = rules, demands.pool, demands.n
        placement, _ = place(demands, stripes=_DRAWN, seed=0)  # no seed may change the advice
        self.drawn = [placement.holders(stripe) for stripe in range(_DRAWN)]
        self._room = self.pool.disks if demands.spread else np.ones_like(self.pool.disks)
        self._even = [level for level in demands.levels if at_least(demands.spread, level)]
        self._domains = {level: self.pool.domains(level).tolist() for level in demands.levels}
        rows = placement.table.tolist()
        self._crowding = [max(self._counts(row, level) for row in rows) for level in self._even]
        self._group_homes = min(len(self._homes(row)) for row in rows)
        in_groups = [node for group in local_groups(demands.losses.code) for node in group]
        self._turns = np.argsort([*dict.fromkeys([*in_groups, *range(self.n)])])

    @property
    def caps(self) -> range:
        """The most nodes in one domain of `survive` that are worth trying, the largest first."""
        losses = self._demands.losses
        if losses.code.any_k_decode:
            return range(losses.always, losses.always - 1, -1)
        return range(losses.most, 0, -1)

    def hosts(self, holders: Holders) -> Numbers:
        return np.array([self.pool.index[name] for name in holders])

    def allows(self, holders: Holders) -> bool:
        demands, hosts = self._demands, [self.pool.index.get(name, -1) for name in holders]
        if -1 in hosts or any(count > self._room[x] for x, count in Counter(hosts).items()):
            return False
        for level, most in zip(self._even, self._crowding, strict=True):
            if self._counts(hosts, level) > most:
                return False
        homes = self._homes(hosts)
        if len(homes) < self._group_homes or any(len(home) > 1 for home in homes):
            return False
        parts: dict[int, Nodes] = defaultdict(int)
        if demands.survive in self._domains:
            for node, host in enumerate(hosts):
                parts[self._domains[demands.survive][host]] |= 1 << node
        return all(map(demands.losses.survivable, parts.values()))

    def open_to(self, chosen: Numbers, cap: int) -> Truths:
        """The hosts that may take one more node, as far as counts can tell."""
        free: Truths = np.bincount(chosen, minlength=len(self._room)) < self._room
        if self._demands.survive in self._domains:
            free &= self._held(chosen, self._demands.survive) < cap
        for level in () if self._demands.local else self._even:
            held = self._held(chosen, level)
            free &= held == held[free].min(initial=self.n)
        return free

    def in_roles(self, chosen: Numbers) -> Holders | None:
        """The hosts in an order that is allowed. Each local group first tries the next few."""
        hosts = chosen[None, self._turns]
        exchange_to_survive(self._demands, hosts)
        holders = tuple(self.pool.names[host] for host in hosts[0])
        return holders if self.allows(holders) else None

    def group_moves(self, holders: Holders) -> Iterator[Holders]:
        """A whole local group moved to the first free hosts of another domain."""
        if (level := self._demands.local) is None:
            return
        hosts, domains = self.hosts(holders), self.pool.domains(level)
        free = self._room - np.bincount(hosts, minlength=len(self._room))
        for domain in range(self.pool.count(level)):
            inside = free * (domains == domain)
            slots = [x for turn in range(inside.max()) for x in np.flatnonzero(inside > turn)]
            for group in (group for group in self._demands.groups if len(group) <= len(slots)):
                moved = hosts.copy()
                moved[list(group)] = slots[: len(group)]
                yield tuple(self.pool.names[host] for host in moved)

    def _held(self, chosen: Numbers, level: Level) -> Numbers:
        """For each host, the nodes in its domain."""
        domains = self.pool.domains(level)
        return np.bincount(domains[chosen], minlength=len(domains))[domains]

    def _counts(self, hosts: list[int], level: Level) -> list[int]:
        return sorted(Counter(self._domains[level][x] for x in hosts).values(), reverse=True)

    def _homes(self, hosts: list[int]) -> set[frozenset[int]]:
        """The domains of each local group."""
        domains = self._domains[self._demands.local or "host"]
        return {frozenset(domains[hosts[x]] for x in group) for group in self._demands.groups}
