"""How a lying vertex spoils bytes, on its disk or as it passes them on."""

from typing import Literal

import numpy as np
from msgspec import Struct

from meshmend.codes.gf256 import Bytes

# What a liar says when the root asks about a bad slice:
#   none    the truth about what it received and sent
#   deny    that it sent the right bytes
#   blame   that a child sent it wrong ones
#   garble  the truth, but it spoils every answer that it relays
Cover = Literal["none", "deny", "blame", "garble"]


class Lie(Struct, frozen=True, tag=True):
    seed: int
    cover: Cover = "none"
    wrong_bytes: int | None = None  # in each message that it alters; None for all of them
    chance: float = 1.0  # that it alters a message


def spoil(rows: Bytes, count: int | None, random: np.random.Generator) -> Bytes:
    """A copy in which `count` bytes, or all, differ."""
    spoiled = rows.flatten()
    count = spoiled.size if count is None else min(count, spoiled.size)
    places = slice(None) if count == spoiled.size else random.choice(spoiled.size, count, False)
    spoiled[places] ^= random.integers(1, 256, count, np.uint8)
    return spoiled.reshape(rows.shape)
