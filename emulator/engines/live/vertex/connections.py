"""The TCP connection of an edge: who may open it, and what crosses it."""

import asyncio
import hmac
import socket
import struct
from typing import NamedTuple

from meshmend.nodes.config import Config
from meshmend.nodes.link.frames import Address, FrameError

LOOPBACK = "127.0.0.1"
HANDSHAKE_SECONDS = 10.0
STREAM_BUFFER_BYTES = 2**20

_GREETING = struct.Struct(">II32s")  # the caller's number, the session, the proof
_ENVELOPE = struct.Struct(">3Q4I2Q")
_LEAST_CAP_BYTES = 2**26


class Connection(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def close(self) -> None:
        self.writer.transport.abort()


class Envelope(NamedTuple):
    """For the drivers, which shape and count. The node gets `data` alone."""

    number: int
    first_bit_ns: int  # when it reaches the far end
    last_bit_ns: int
    address: Address
    data: bytes
    before_noise: bytes = b""  # on a noisy link; corrections are judged by it

    def pack(self) -> bytes:
        times = self.first_bit_ns, self.last_bit_ns
        sizes = len(self.data), len(self.before_noise)
        head = _ENVELOPE.pack(self.number, *times, *self.address, *sizes)
        return head + self.data + self.before_noise


def frame_cap(config: Config) -> int:
    """Room for a slice with the most parity that a link code adds, or for a tree's matrices."""
    slice_bytes = config.policy.slice_bytes * (256 if config.protection else 2)
    return max(_LEAST_CAP_BYTES, slice_bytes, 4 * (config.code.n * config.code.l) ** 2)


async def read_envelope(reader: asyncio.StreamReader, cap: int) -> Envelope:
    head = await reader.readexactly(_ENVELOPE.size)
    number, first_bit_ns, last_bit_ns, *address, data_size, clean_size = _ENVELOPE.unpack(head)
    if (size := max(data_size, clean_size)) > cap:
        raise FrameError(f"a frame of {size:,} bytes is over the cap of {cap:,}")
    data, before_noise = await reader.readexactly(data_size), await reader.readexactly(clean_size)
    return Envelope(number, first_bit_ns, last_bit_ns, Address(*address), data, before_noise)


def listening_socket() -> socket.socket:
    return socket.create_server((LOOPBACK, 0))


class Handshake:
    """Both ends prove that they hold the run's token, which itself never crosses a socket.

    Vertices go by their numbers. A proof is good for one session of one link.
    """

    def __init__(self, token: bytes, own: int, patience_s: float = HANDSHAKE_SECONDS) -> None:
        self._token = token
        self._own = own
        self._patience_s = patience_s

    async def call(self, tcp_port: int, callee: int, session: int) -> Connection:
        """Raises OSError if refused. A callee may be busy for long, so there is no timeout."""
        reader, writer = await asyncio.open_connection(
            LOOPBACK, tcp_port, limit=STREAM_BUFFER_BYTES
        )
        connection, link = Connection(reader, writer), (self._own, callee, session)
        writer.write(_GREETING.pack(self._own, session, self._proof("call", *link)))
        expected = self._proof("answer", *link)
        try:
            if hmac.compare_digest(await reader.readexactly(len(expected)), expected):
                return connection
        except (EOFError, OSError):
            pass
        connection.close()
        raise ConnectionRefusedError("the handshake was refused")

    async def admit(self, connection: Connection) -> tuple[int, int] | None:
        """The caller and the session; or None, and the connection is closed."""
        try:
            async with asyncio.timeout(self._patience_s):
                greeting = await connection.reader.readexactly(_GREETING.size)
        except (EOFError, OSError):
            connection.close()
            return None
        caller, session, proof = _GREETING.unpack(greeting)
        if not hmac.compare_digest(proof, self._proof("call", caller, self._own, session)):
            connection.close()
            return None
        connection.writer.write(self._proof("answer", caller, self._own, session))
        return caller, session

    def _proof(self, role: str, caller: int, callee: int, session: int) -> bytes:
        return hmac.digest(self._token, f"{role} {caller} {callee} {session}".encode(), "sha256")
