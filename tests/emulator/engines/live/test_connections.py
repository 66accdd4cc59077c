import asyncio

import pytest

from meshmend.emulator.engines.live.vertex.connections import (
    LOOPBACK,
    Connection,
    Envelope,
    Handshake,
    listening_socket,
    read_envelope,
)
from meshmend.nodes.link.frames import Address, FrameError

TOKEN = b"the run's token"
CALLER, CALLEE, SESSION = 1, 2, 7


def at_the_door(visit, patience_s=60):
    """Run `visit(tcp_port, arrivals)` against a listener of the test's own."""

    async def main():
        arrivals = asyncio.Queue()

        async def answer(*streams):
            connection = Connection(*streams)
            admitted = await Handshake(TOKEN, CALLEE, patience_s).admit(connection)
            arrivals.put_nowait((admitted, connection))

        listener = listening_socket()
        async with await asyncio.start_server(answer, sock=listener), asyncio.timeout(60):
            await visit(listener.getsockname()[1], arrivals)

    asyncio.run(main())


@pytest.mark.parametrize(("token", "callee"), [(b"another token", CALLEE), (TOKEN, CALLEE + 1)])
def test_a_proof_for_another_run_or_link_is_refused(token, callee):
    async def visit(tcp_port, arrivals):
        with pytest.raises(ConnectionRefusedError):
            await Handshake(token, CALLER).call(tcp_port, callee, SESSION)
        assert (await arrivals.get())[0] is None

    at_the_door(visit)


def test_a_silent_caller_is_dropped():
    async def visit(tcp_port, arrivals):
        silent = Connection(*await asyncio.open_connection(LOOPBACK, tcp_port))
        assert await silent.reader.read() == b""
        assert (await arrivals.get())[0] is None
        silent.close()

    at_the_door(visit, patience_s=0.01)


def test_a_frame_over_the_cap_is_refused_before_its_body_is_read():
    fits, too_long = (Envelope(3, 4, 5, Address(6, 7, 8, 9), bytes(size)) for size in (100, 101))

    async def visit(tcp_port, arrivals):
        near = await Handshake(TOKEN, CALLER).call(tcp_port, CALLEE, SESSION)
        admitted, far = await arrivals.get()
        assert admitted == (CALLER, SESSION)
        near.writer.write(fits.pack() + too_long.pack()[:-101])
        assert await read_envelope(far.reader, cap=100) == fits
        with pytest.raises(FrameError, match="101 bytes is over the cap"):
            await read_envelope(far.reader, cap=100)
        near.close()
        far.close()

    at_the_door(visit)
