"""Bursts against a sender that takes every byte and its acknowledgement singly."""

import random

import pytest

from meshmend.emulator.hardware.connection import Connection
from meshmend.nodes.network import Tcp, framed


def byte_by_byte(messages, first, cap, round_trip):
    """A byte takes 1 ns. Yields each message's start, end, and waits below and at the cap."""
    left_at, acknowledged, now, window, most_in_flight = [], 0, 0, first, 0
    for ready, size in messages:
        now, waits = max(now, ready), [0, 0]
        for _ in range(size):
            while in_flight := len(left_at) - acknowledged:
                wait = max(0, left_at[acknowledged] + round_trip - now)
                if wait and in_flight < window:
                    break
                waits[window == cap] += wait
                now += wait
                acknowledged += 1
                window += window < min(cap, 2 * most_in_flight)
            left_at.append(now)
            most_in_flight = max(most_in_flight, len(left_at) - acknowledged)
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


def test_messages_that_leave_the_window_unused_do_not_open_it():
    def cold():
        return Connection(Tcp(64 * 2**20, 14_480, round_trip_ns=40_000_000), 8.0)

    used, second = cold(), 10**9
    for number in range(300):
        used.send(framed(4096), number * second)
    late = used.send(framed(2**20), 300 * second)
    assert late.end_ns - late.start_ns == cold().send(framed(2**20), 0).end_ns
    # Windows of 10, 20, ..., 320 segments leave 95 of the 725 for a seventh round trip.
    assert late.end_ns - late.start_ns == pytest.approx(6 * 40e6 + 95 * 1502 * 8, rel=1e-4)
