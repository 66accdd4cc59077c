"""Noise on a link: it changes real bytes of a packet."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import numpy.typing as npt
from msgspec import Struct

from meshmend.codes.link.layout import run_start_chance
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


class NoiseSource:
    """The noise of one direction of one link."""

    def __init__(self, noise: Noise, seed: int) -> None:
        self._noise = noise
        self._random = np.random.default_rng(seed)
        self._owed = Fraction(0)  # the part of an error that earlier blocks have left over

    def damage(self, packet: Packet, kind: Kind) -> tuple[bytes, int]:
        """The packet's bytes as they arrive, and how many of them differ."""
        exposed = list(packet)
        if self._noise.payloads_only:
            exposed = [packet.body] if kind is Kind.DATA else []
        data = np.frombuffer(packet.to_bytes(), np.uint8).copy()
        start = len(data) - sum(part.rows.size for part in exposed)
        if self._noise.burst is not None:
            places = start + self._runs(len(data) - start, self._noise.burst)
        else:
            places = np.empty(0, np.int64)
            for part in exposed:
                places = np.concatenate([places, start + self._whole_budget(part)])
                start += part.rows.size
        data[places] ^= self._random.integers(1, 256, len(places), np.uint8)
        return data.tobytes(), len(places)

    def _whole_budget(self, coded: Coded) -> Places:
        """A share rho of the places: rho * N in each block of N, rounded up or down."""
        rho, random = self._noise.rho, self._random
        total, self._owed = divmod(self._owed + rho * coded.rows.size, 1)
        if not total:
            return np.empty(0, np.int64)
        length, per_row = coded.layout.block_length, coded.layout.blocks
        blocks = len(coded.rows) * per_row
        in_each, left_over = divmod(total, blocks)
        # One random order of places, turned by a different amount in each block.
        order, turns = random.permutation(length), random.integers(0, length, blocks)
        row, column = np.divmod(np.arange(blocks), per_row)
        first_symbols = row * length * per_row + column
        places = first_symbols + (order[: in_each + 1, None] + turns) % length * per_row
        one_more = random.choice(blocks, left_over, replace=False)
        return np.concatenate([places[:in_each].ravel(), places[in_each, one_more]])

    def _runs(self, size: int, burst: int) -> Places:
        """Runs that start anywhere, so often that each byte is hit with probability rho."""
        room, random = size + burst - 1, self._random
        count = random.binomial(room, run_start_chance(float(self._noise.rho), burst))
        starts: Places = random.choice(room, count, replace=False)
        if burst == 1:
            return starts
        hit = np.zeros(size, bool)
        for last in starts.tolist():
            hit[max(0, last - burst + 1) : last + 1] = True
        return np.flatnonzero(hit)
