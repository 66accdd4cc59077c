"""Bursts against a sender that takes every byte and its acknowledgement singly."""

import random

import pytest

from meshmend.emulator.hardware.connection import Connection
from meshmend.nodes.network import Tcp, framed


def byte_by_byte(messages, first, cap, round_trip):
    """A byte takes 1 ns. Yields each message's start, end, and waits below and at the cap."""
    left_at, acknowledged, now = [], 0, 0
    for ready, size in messages:
        now, waits = max(now, ready), [0, 0]
        for _ in range(size):
            while len(left_at) - acknowledged >= (window := min(cap, first + acknowledged)):
                wait = max(0, left_at[acknowledged] + round_trip - now)
                waits[window == cap] += wait
                now += wait
                acknowledged += 1
            left_at.append(now)
            now += 1
        yield left_at[-size], now, *waits


@pytest.mark.parametrize("seed", range(60))
def test_bursts_give_the_times_of_single_bytes(seed):
    rng = random.Random(seed)
    cap = rng.choice([40, 300, 1000])
    tcp = Tcp(cap, rng.choice([10, cap]), round_trip_ns=rng.choice([0, 90, 700, 5000]))
    messages, ready = [], 0
    for _ in range(40):
        ready += rng.choice([0, 0, 30, 400, 6000])
        messages.append((ready, rng.randint(1, rng.choice([5, 100, 100, 3000]))))
    connection, found = Connection(tcp, 1.0), []
    for ready, size in messages:
        found.append(connection.send(size, max(ready, found[-1].end_ns if found else 0)))
    windows = framed(tcp.first_window_bytes), framed(cap)
    assert found == list(byte_by_byte(messages, *windows, tcp.round_trip_ns))
