"""Frames as protected bytes, for noisy links.

A packet is its header's codeword and then each row's codewords. Rows are coded one by one, so a
node can combine them without decoding. The header has its own checksum and says how long the
body is: a Reed-Solomon decoder past its strength often returns wrong bytes without complaint.
"""

import math
import struct
import zlib
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from meshmend.codes.link.code import Layout, correct, encode
from meshmend.codes.link.layout import bounded_layout, loss_chance, random_layout
from meshmend.nodes.link.frames import (
    HEADER_BYTES,
    Coded,
    Frame,
    FrameError,
    Kind,
    checksum,
    pack_header,
    unpack_header,
)

_NUMBERS = struct.Struct(">II")  # sequence number, acknowledgement
_CHECKSUM_BYTES = 4
PACKET_HEADER_BYTES = HEADER_BYTES + _NUMBERS.size + _CHECKSUM_BYTES

# Against random noise, the link code is sized so that an operation fails with at most this chance.
OPERATION_FAILURE = 1e-6
_MOST_LOSS = 0.5  # of a message's tries, however many repeats are allowed
_HEADERS_PART = 0.1  # of the chance that a try is lost; a header is short, and cheap to guard


@dataclass(frozen=True, slots=True)
class Workload:
    """The most that an operation asks of the links."""

    messages: int = 1
    message_bytes: int = 1  # of a body
    rows: int = 1  # of a body

    def rows_of(self, length: int) -> int:
        """The most rows of this length in one message."""
        return max(1, min(self.rows, self.message_bytes // max(length, 1)))


@dataclass(frozen=True, slots=True)
class Protection:
    """How both ends of a noisy link guard it."""

    parity: int | None  # symbols a block; None to size the code for the noise below
    checksum: bool  # of payloads; headers and control messages always have one
    retries: int
    rho: Fraction
    burst: int | None  # bytes in a run of errors; None when each block's errors are bounded
    workload: Workload = Workload()

    def layout(self, length: int) -> Layout:
        """Of a body's rows. It depends on their length alone, so a relay can add coded rows."""
        most_loss = (1 - _HEADERS_PART) * self._most_loss(self._tries_of_a_payload)
        return self._layout(length, self.workload.rows_of(length), most_loss, 0)

    def header_layout(self) -> Layout:
        most_loss = _HEADERS_PART * self._most_loss(self.retries + 1)
        # A lost header takes its body with it.
        return self._layout(PACKET_HEADER_BYTES, 1, most_loss, self.workload.message_bytes)

    def failure_chance(self, length: int) -> float:
        """An upper bound on the chance that random noise defeats an operation with such rows."""
        assert self.burst is not None
        rho, rows = float(self.rho), self.workload.rows_of(length)
        header = loss_chance(self.header_layout(), rho, self.burst, 1)
        body = loss_chance(self.layout(length), rho, self.burst, rows)
        tries = self.retries + 1
        message = min(1.0, header + body) ** tries if self.checksum else header**tries + body
        return min(1.0, self.workload.messages * message)

    @property
    def _tries_of_a_payload(self) -> int:
        return self.retries + 1 if self.checksum else 1

    def _most_loss(self, tries: int) -> float:
        """The chance of losing one try, at which an operation just keeps to OPERATION_FAILURE."""
        return min(_MOST_LOSS, math.pow(OPERATION_FAILURE / self.workload.messages, 1 / tries))

    def _layout(self, length: int, rows: int, most_loss: float, other_bytes: int) -> Layout:
        if self.parity is not None:
            return Layout.of(length, self.parity)
        if self.burst is None:
            return bounded_layout(length, self.rho)
        return random_layout(
            length,
            float(self.rho),
            self.burst,
            rows=rows,
            most_loss=most_loss,
            other_bytes=other_bytes,
        )


class BodyError(FrameError):
    """A packet's header is readable, but its body is past correction."""


class Packet(NamedTuple):
    header: Coded
    body: Coded

    def to_bytes(self) -> bytes:
        return self.header.rows.tobytes() + self.body.rows.tobytes()


class Opened(NamedTuple):
    frame: Frame
    sequence: int
    acknowledged: int
    corrected: bytes | None  # the whole packet, if the link code changed it


def seal(frame: Frame, sequence: int, acknowledged: int, protection: Protection) -> Packet:
    header = pack_header(frame) + _NUMBERS.pack(sequence, acknowledged)
    header += zlib.crc32(header).to_bytes(_CHECKSUM_BYTES)
    header_layout = protection.header_layout()
    header_row = np.frombuffer(header, np.uint8).reshape(1, -1)
    layout = protection.layout(frame.columns)
    if frame.coded is not None and frame.coded.layout == layout:
        body = frame.coded
    elif frame.body is None:
        body = Coded(np.empty((0, 0), np.uint8), layout)
    else:
        body = Coded(encode(frame.body, layout), layout)
    return Packet(Coded(encode(header_row, header_layout), header_layout), body)


def unseal(data: bytes, protection: Protection) -> Opened:
    """Correct and check a packet. Raises FrameError if it is past correction."""
    received = np.frombuffer(data, np.uint8)
    header_layout = protection.header_layout()
    split = header_layout.coded_length
    if len(received) < split:
        raise FrameError("the packet is shorter than a header")
    header_fix = correct(received[:split].reshape(1, split), header_layout)
    header = header_fix.coded[0, :PACKET_HEADER_BYTES].tobytes()
    if zlib.crc32(header[:-_CHECKSUM_BYTES]).to_bytes(_CHECKSUM_BYTES) != header[-_CHECKSUM_BYTES:]:
        raise FrameError("the header fails its checksum")
    frame, body_checksum = unpack_header(header[:HEADER_BYTES])

    layout = protection.layout(frame.columns)
    if len(received) - split != frame.rows * layout.coded_length:
        raise FrameError("the body is not as long as the header says")
    body_fix = correct(received[split:].reshape(frame.rows, layout.coded_length), layout)
    frame.body = body_fix.coded[:, : frame.columns]
    if (protection.checksum or frame.kind != Kind.DATA) and checksum(frame.body) != body_checksum:
        raise BodyError("the body fails its checksum")
    if not body_fix.failed:
        frame.coded = Coded(body_fix.coded, layout)
    sequence, acknowledged = _NUMBERS.unpack_from(header, HEADER_BYTES)
    corrected = None
    if header_fix.corrected or body_fix.corrected:
        corrected = header_fix.coded.tobytes() + body_fix.coded.tobytes()
    return Opened(frame, sequence, acknowledged, corrected)
