"""Asks a throwaway node, with no data and no links, how it would plan an operation."""

from dataclasses import replace
from functools import partial

from meshmend.emulator.engines.disks import Lose, MemoryDisk, first_contents
from meshmend.nodes.config import Config, Secrets
from meshmend.nodes.node import Node
from meshmend.nodes.notes import Planned
from meshmend.nodes.signals import Assignment


def first_plans(config: Config, root: str, assignment: Assignment) -> list[Planned]:
    """The plan of each stripe, if nothing else is broken."""
    bare = replace(
        config, real_bytes=False, protection={}, liars=None, in_flight=len(assignment.wanted)
    )
    first = partial(first_contents, bare, None, root)
    disk = MemoryDisk(root, bare, lambda _operation, _size: None, first)
    for stripe, rows in assignment.wanted.items():
        disk.apply(Lose((stripe,), rows or ()))
    actions = Node(root, bare, disk, Secrets(b"", str.encode)).handle(assignment, 0)
    return [action for action in actions if isinstance(action, Planned)]
