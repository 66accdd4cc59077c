"""Noise on a link: it changes real bytes of a packet."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import numpy.typing as npt
from msgspec import Struct

from meshmend.codes.link.layout import Layout, run_start_chance
from meshmend.nodes.link.frames import Coded, Kind
from meshmend.nodes.link.packets import Packet

Places = npt.NDArray[np.int64]
_NOWHERE: Places = np.empty(0, np.int64)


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
        data = np.frombuffer(packet.to_bytes(), np.uint8).copy()
        body_start = packet.header.rows.size
        if self._noise.payloads_only:
            in_body = self._in_payload(packet.body) if kind is Kind.DATA else _NOWHERE
            places = body_start + in_body
        elif self._noise.burst is None:
            in_header, in_body = (self._in_blocks(len(part.rows), part.layout) for part in packet)
            places = np.concatenate([in_header, body_start + in_body])
        else:
            places = self._runs(len(data), self._noise.burst)
        data[places] ^= self._random.integers(1, 256, len(places), np.uint8)
        return data.tobytes(), len(places)

    def _budget(self, size: int) -> int:
        """The bounded model's errors in the next so many bytes."""
        errors, self._owed = divmod(self._owed + self._noise.rho * size, 1)
        return errors

    def _in_payload(self, body: Coded) -> Places:
        """Places in the rows themselves, and not in their padding."""
        layout, size = body.layout, len(body.rows) * body.layout.length
        if self._noise.burst is None:
            places = self._random.choice(size, self._budget(size), replace=False)
        else:
            places = self._runs(size, self._noise.burst)
        return places // layout.length * layout.coded_length + places % layout.length

    def _in_blocks(self, rows: int, layout: Layout) -> Places:
        """rho * N places in each block of N, rounded up or down."""
        total, random = self._budget(rows * layout.coded_length), self._random
        if not total:
            return _NOWHERE
        length, blocks = layout.block_length, rows * layout.blocks
        in_each, left_over = divmod(total, blocks)
        row, column = np.divmod(np.arange(blocks), layout.blocks)
        first_symbols = row * layout.coded_length + column
        # One random order of places, turned by a different amount in each block.
        order, turns = random.permutation(length), random.integers(0, length, blocks)
        places = first_symbols + (order[: in_each + 1, None] + turns) % length * layout.blocks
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
