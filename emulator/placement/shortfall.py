"""Says why a placement cannot be as it was asked for, and what would do."""

from collections.abc import Iterator

from meshmend.emulator.common.units import counted
from meshmend.emulator.placement.demands import Demands
from meshmend.emulator.placement.losses import node_set
from meshmend.emulator.placement.settings import Level, at_least
from meshmend.emulator.results.result import Survives


def spread_warnings(demands: Demands, survives: Survives) -> Iterator[str]:
    if (level := demands.spread) and not at_least(survives, level):
        yield (
            f"placement.spread: the data is spread over {level}s, but the loss of one {level} "
            f"can lose some: {why_not_survived(demands, level)}"
        )


def why_not_survived(demands: Demands, level: Level) -> str:
    losses, n, local = demands.losses, demands.n, demands.local
    needed, count = losses.fewest_parts(), demands.pool.count(level)
    if needed is None:
        return "this code cannot lose even one node; use a code with more parity"
    fatal = [group for group in demands.groups if not losses.survivable(node_set(group))]
    if local and at_least(level, local) and fatal:
        return (
            f"placement.local keeps a group of {len(fatal[0])} nodes in one {local}, and this code "
            "cannot lose a whole group; leave out local, or use a code that can, such as tamo-barg "
            "with a group to spare"
        )
    if count < needed:
        return _too_few_domains(demands, level, needed)
    if not losses.code.any_k_decode and not at_least(demands.survive, level):
        return (
            f"this code cannot lose some sets of nodes that share a {level}; "
            f'set placement.survive = "{level}" to keep those apart'
        )
    if local:
        return (
            f"no way was found with each local group in one {local}; add {level}s, "
            "or leave out placement.local"
        )
    unit = "disks" if demands.spread else "hosts"
    return (
        f"it takes {needed} {level}s with room for {-(-n // needed)} nodes each, and too many of "
        f"the {count} have fewer {unit}; add {unit} to the small ones, or add {level}s"
    )


def _too_few_domains(demands: Demands, level: Level, needed: int) -> str:
    code, count = demands.losses.code, demands.pool.count(level)
    n, k, most = code.n, code.k, -(-code.n // count)
    cause = f"{n} nodes in {counted(count, level)} put at least {most} in one"
    fix = f"use at least {needed} {level}s"
    if not code.any_k_decode:
        return f"{cause}, and this code cannot lose every such share; {fix}, or more parities"
    if count > 1:
        fix += f", or n={n} with k={n - most}, or k={k} with n={-(-k * count // (count - 1))}"
    return f"{cause}, and this code can lose only n-k = {n - k}; {fix}"


def why_groups_do_not_fit(demands: Demands) -> str:
    unit, local = "disks" if demands.spread else "hosts", demands.local
    sharing = "" if demands.spread else ', let nodes share a host with spread = "hosts"'
    return (
        f"a local group has up to {max(map(len, demands.groups))} nodes, and the {local}s have too "
        f"few {unit} to hold {counted(len(demands.groups), 'group')} whole; add {unit} to "
        f"them{sharing}, or use a code with smaller groups"
    )
