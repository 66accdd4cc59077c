"""Frames as protected bytes, for noisy links.

A packet is its header's codeword and then each row's codewords. Rows are coded one by one, so a
node can combine them without decoding. The header has its own checksum and says how long the
body is: a Reed-Solomon decoder past its strength often returns wrong bytes without complaint.
"""

import struct
import zlib
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from meshmend.codes.link.code import Layout, correct, encode
from meshmend.codes.link.layout import bounded_layout, random_layout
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


@dataclass(frozen=True, slots=True)
class Protection:
    """How both ends of a noisy link guard it."""

    parity: int | None  # symbols a block; None to size the code for the noise below
    checksum: bool  # of payloads; headers and control messages always have one
    retries: int
    rho: Fraction
    burst: int | None  # bytes in a run of errors; None when each block's errors are bounded

    def layout(self, length: int) -> Layout:
        if self.parity is not None:
            return Layout.of(length, self.parity)
        if self.burst is None:
            return bounded_layout(length, self.rho)
        return random_layout(length, float(self.rho), self.burst)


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
    header_layout = protection.layout(PACKET_HEADER_BYTES)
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
    header_layout = protection.layout(PACKET_HEADER_BYTES)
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
