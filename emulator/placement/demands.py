"""What a scenario asks of a placement, checked against its code and its hosts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from meshmend.codes.linear_code import LinearCode
from meshmend.emulator.placement.losses import Losses, local_groups
from meshmend.emulator.placement.pool import Pool, read_pool
from meshmend.emulator.placement.settings import SPREAD_LEVELS, Level, PlacementTable
from meshmend.emulator.topology.load import Topology
from meshmend.errors import InputError

Store = str | tuple[str, int]  # a host, or one of its disks


@dataclass(frozen=True, eq=False)
class Demands:
    pool: Pool
    losses: Losses
    spread: Level | None  # None: at random, with one node on a host
    local: Level | None
    survive: Level | None
    groups: Sequence[tuple[int, ...]]  # the local groups; none without `local`
    must_store: Sequence[Store]  # what events expect data on

    @property
    def n(self) -> int:
        return self.losses.code.n

    @property
    def first_disks(self) -> int:
        """How many disks the first placement may use."""
        return int(self.pool.disks[self.pool.first_hosts].sum())

    @cached_property
    def group_of(self) -> list[int]:
        """The local group of each node. Those in none have the number after the last group's."""
        found = {node: number for number, group in enumerate(self.groups) for node in group}
        return [found.get(node, len(self.groups)) for node in range(self.n)]

    @cached_property
    def levels(self) -> list[Level]:
        """The kinds of domain among which a random placement chooses, the largest first."""
        named = {self.spread, self.local, self.survive, "host"}
        if self.spread == "site":
            named.add("rack")
        largest_first: tuple[Level, ...] = ("site", "rack", "host")
        return [level for level in largest_first if level in named]


def host_name(store: Store) -> str:
    return store if isinstance(store, str) else store[0]


def read_demands(
    settings: PlacementTable, topology: Topology, code: LinearCode, must_store: Sequence[Store] = ()
) -> Demands:
    pool = read_pool(settings, topology, code.n, host_name(must_store[0]) if must_store else None)
    spread, local, survive = SPREAD_LEVELS.get(settings.spread), settings.local, settings.survive
    keys: dict[str, Level | None] = {"spread": spread, "local": local, "survive": survive}
    for key, level in keys.items():
        if level is not None:
            pool.require(level, key)
    groups = local_groups(code) if local else []
    if local and not groups:
        raise InputError(
            f"placement.local: this {code.family} code has no local groups, since it lists no "
            "repair from fewer nodes than decoding takes; use the family lrc or tamo-barg, give a "
            "custom code its repairs, or leave out local"
        )
    demands = Demands(pool, Losses(code), spread, local, survive, groups, must_store)
    if len(demands.levels) == 3 and not pool.listed:
        pool.require_racks_within_sites()
    return demands
