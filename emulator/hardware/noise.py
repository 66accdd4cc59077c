"""Noise on a link: it changes real bytes of a packet."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import numpy.typing as npt
from msgspec import Struct

from meshmend.nodes.link.frames import Coded, Kind
from meshmend.nodes.link.packets import Packet

Places = npt.NDArray[np.int64]


class NoisyPacket(Struct, gc=False):
    """A packet at the far end of a link. The node there is given `data` alone."""

    port: str
    data: bytes  # as the noise left it
    sent: bytes

    def judge(self, corrected: bytes) -> tuple[int, int]:
        """Of the symbols that the link code changed, how many came out right and how many wrong."""
        before, after, sent = (
            np.frombuffer(each, np.uint8) for each in (self.data, corrected, self.sent)
        )
        changed = before != after
        wrong = int(np.count_nonzero(changed & (after != sent)))
        return int(np.count_nonzero(changed)) - wrong, wrong


@dataclass(frozen=True, slots=True)
class Noise:
    rho: Fraction
    burst: int | None  # bytes in a run of errors; None for the bounded model
    payloads_only: bool  # nothing could guard a header, so nothing hits one

    def damage(self, packet: Packet, kind: Kind, random: np.random.Generator) -> tuple[bytes, int]:
        """The packet's bytes as they arrive, and how many of them differ."""
        data = np.frombuffer(packet.to_bytes(), np.uint8).copy()
        header_size = packet.header.rows.size
        if self.burst is not None:
            places = self._runs(len(data), self.burst, random)
        else:
            in_body = header_size + self._whole_budget(packet.body, random)
            places = np.concatenate([self._whole_budget(packet.header, random), in_body])
        if self.payloads_only:
            places = places[places >= (header_size if kind is Kind.DATA else len(data))]
        data[places] ^= random.integers(1, 256, len(places), np.uint8)
        return data.tobytes(), len(places)

    def _whole_budget(self, coded: Coded, random: np.random.Generator) -> Places:
        """Exactly floor(rho * N) places in each block of N."""
        length, blocks = coded.layout.block_length, coded.layout.blocks
        errors = int(self.rho * length)
        if not errors or not coded.rows.size:
            return np.empty(0, np.int64)
        # One random set of places, turned by a different amount in each block.
        pattern = random.permutation(length)[:errors, None]
        turns = random.integers(0, length, (len(coded.rows), 1, blocks))
        row_starts = np.arange(len(coded.rows))[:, None, None] * length * blocks
        places: Places = row_starts + (pattern + turns) % length * blocks + np.arange(blocks)
        return places.ravel()

    def _runs(self, size: int, burst: int, random: np.random.Generator) -> Places:
        """Runs that start anywhere, so often that each byte is hit with probability rho."""
        room = size + burst - 1
        count = random.binomial(room, 1 - (1 - float(self.rho)) ** (1 / burst))
        starts: Places = random.choice(room, count, replace=False)
        if burst == 1:
            return starts
        hit = np.zeros(size, bool)
        for last in starts.tolist():
            hit[max(0, last - burst + 1) : last + 1] = True
        return np.flatnonzero(hit)
