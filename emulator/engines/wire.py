"""One direction of a link, as both engines model it: when a message leaves, and in what state."""

from typing import NamedTuple

import numpy as np

from meshmend.emulator.engines.noise import Noise
from meshmend.emulator.seeds import derive_seed
from meshmend.errors import InternalError
from meshmend.nodes.duty import Server
from meshmend.nodes.frames import Frame
from meshmend.nodes.network import Link
from meshmend.nodes.packets import PACKET_HEADER_BYTES
from meshmend.nodes.signals import Send


class Sealed(NamedTuple):
    data: bytes  # as the noise left it
    parity_bytes: int  # padding included
    damaged_symbols: int


def noise_seed(seed: int, source: str, target: str) -> int:
    return derive_seed(seed, "noise", source, target)


def body_bytes(frame: Frame, *, real_bytes: bool) -> int:
    """The bytes that are in the frame. Its header is believed only where no bytes exist."""
    claimed = frame.rows * frame.columns
    if frame.body is None:
        if not (real_bytes and claimed):
            return claimed
    elif frame.body.shape == (frame.rows, frame.columns):
        return frame.body.size
    found = "no body" if frame.body is None else f"a body of shape {frame.body.shape}"
    raise InternalError(
        f"a message's header says {frame.rows} rows of {frame.columns}, but it has {found}"
    )


class Wire:
    """First in, first out. The sender's network card and the link work on a message together."""

    def __init__(self, source: str, target: str, link: Link, card: Server) -> None:
        self.source, self.target = source, target
        self.latency_ns = link.latency_ns
        self._ns_per_byte = link.ns_per_byte
        self._card = card if card.bits_per_second else None
        self._noise: Noise | None = None
        self._free_ns = 0

    def add_noise(self, noise: Noise, seed: int) -> None:
        self._noise = noise
        self._random = np.random.default_rng(seed)

    def occupy(self, now_ns: int, size: int) -> tuple[int, int]:
        """Queue a message: when its first bit leaves, and when its last."""
        start_ns = self._free_ns if self._free_ns > now_ns else now_ns
        duration_ns = int(size * self._ns_per_byte + 0.5)
        if self._card is None:
            self._free_ns = start_ns + duration_ns
        else:
            start_ns = max(start_ns, self._card.free_ns)
            self._free_ns = max(start_ns + duration_ns, self._card.finish_ns(now_ns, size))
        return start_ns, self._free_ns

    def clear(self) -> None:
        """The link is down, and its queue is gone."""
        self._free_ns = 0

    def through_noise(self, send: Send) -> Sealed:
        assert send.packet is not None
        assert self._noise is not None
        data, damaged = self._noise.damage(send.packet, send.frame.kind, self._random)
        bare = PACKET_HEADER_BYTES + body_bytes(send.frame, real_bytes=True)
        return Sealed(data, len(data) - bare, damaged)
