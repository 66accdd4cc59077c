"""Quantities at a cluster's scale."""

from meshmend.emulator.common.units import format_size, format_time, parse_size, parse_time


def test_petabytes_and_days_are_read():
    assert [parse_size(text) for text in ("1.5 PB", "2 PiB")] == [15 * 10**14, 2**51]
    assert [parse_time(text) for text in ("1 day", "0.5 days")] == [86_400e9, 43_200e9]


def test_large_sizes_and_long_times_get_their_own_units():
    assert [format_size(size) for size in (16e12, 3 * 2**50)] == ["14.55 TiB", "3 PiB"]
    times = [format_time(seconds * 10**9) for seconds in (3599, 5400, 64 * 3600, 180 * 3600)]
    assert times == ["3,599 s", "1.5 h", "64 h", "7.5 days"]
