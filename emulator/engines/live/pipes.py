"""Messages on the private pipes between the engine, the nursery and the nodes."""

import os
import select
import struct
from collections.abc import Iterator

import msgspec

from meshmend.emulator.engines.live.protocol import Report

READ_BYTES = 2**16

_LENGTH = struct.Struct(">Q")
_PIECE = struct.Struct(">IQQ")  # the writer's process, the report's length, this piece's offset

_decode_report = msgspec.msgpack.Decoder(Report).decode


def with_length(message: bytes) -> bytes:
    return _LENGTH.pack(len(message)) + message


class Splitter:
    """Undoes `with_length`, on a pipe with one writer."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[bytes]:
        self._buffer += data
        while len(self._buffer) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._buffer)[0]
            if len(self._buffer) < end:
                return
            message = bytes(self._buffer[_LENGTH.size : end])
            del self._buffer[:end]
            yield message


def write_report(pipe: int, report: Report) -> None:
    """Write to the pipe that all processes share, in pieces that the system keeps whole.

    With one pipe, a report always comes after those that caused it, and no kill can garble it.
    """
    data, room, writer = msgspec.msgpack.encode(report), _piece_room(), os.getpid()
    for offset in range(0, len(data), room):
        os.write(pipe, _PIECE.pack(writer, len(data), offset) + data[offset : offset + room])


class ReportReader:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._begun: dict[int, bytearray] = {}

    def feed(self, data: bytes) -> Iterator[Report]:
        self._buffer += data
        while len(self._buffer) >= _PIECE.size:
            writer, length, offset = _PIECE.unpack_from(self._buffer)
            end = _PIECE.size + min(_piece_room(), length - offset)
            if len(self._buffer) < end:
                return
            if not offset:
                self._begun[writer] = bytearray()
            self._begun[writer] += self._buffer[_PIECE.size : end]
            del self._buffer[:end]
            if len(self._begun[writer]) == length:
                yield _decode_report(self._begun.pop(writer))


def _piece_room() -> int:
    return select.PIPE_BUF - _PIECE.size
