from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

import meshmend
from meshmend.emulator.hardware.noise import Noise, NoiseSource
from meshmend.nodes.link.frames import Address, Frame, Kind
from meshmend.nodes.link.packets import Protection, Workload, seal
from tests.running import PM_7_4_6, in_order, operations, symbols, trace_lines

ROWS_OF_32_KIB = {"size": 12 * 32768}
COPY = {"family": "rs", "n": 2, "k": 1}


def hit_by(noise, protection, rows=4, columns=20_000):
    """Where a packet's header and body differ after the noise."""
    frame = Frame(
        Kind.DATA, Address(0, 0, 0, 1), 0, rows, columns, np.zeros((rows, columns), np.uint8)
    )
    packet = seal(frame, 0, 0, protection)
    data, count = NoiseSource(noise, 5).damage(packet, Kind.DATA)
    hit = np.frombuffer(data, np.uint8) != np.frombuffer(packet.to_bytes(), np.uint8)
    assert hit.sum() == count
    return packet, *np.split(hit, [packet.header.rows.size])


def test_bounded_noise_spends_its_whole_budget_in_every_block():
    rho = Fraction(1, 10)
    packet, header, body = hit_by(Noise(rho, None, False), Protection(None, True, 0, rho, None))
    layout = packet.body.layout
    assert header.sum() == len(header) // 10 > 0
    assert header.sum() + body.sum() == (len(header) + len(body)) // 10
    errors = body.reshape(4, layout.block_length, layout.blocks).sum(axis=1)
    assert (abs(errors - layout.block_length / 10) < 1).all()


@pytest.mark.parametrize("rho", [0.0001, 0.003, 0.005, 0.4])
@pytest.mark.parametrize("slice_bytes", [600, "auto"])
def test_any_bounded_noise_damages_its_share(rho, slice_bytes):
    noise = {"rho": rho, "fec": "off", "checksum": False}
    tables = {"data": {"size": 12 * 8192}, "repair": {"strategy": "ip", "slice": slice_bytes}}
    result = meshmend.run(in_order("tree:2,2", PM_7_4_6, noise=noise, **tables))
    (done,) = result.operations
    assert (done.status, result.warnings) == ("corrupt", ())
    # Each of the six links is owed less than one error.
    assert 0 <= rho * done.payload_bytes - done.damaged_symbols < 6


@pytest.mark.parametrize("burst", [1, 16])
def test_random_and_burst_noise_hit_a_share_rho(burst):
    rho = Fraction(1, 20)
    _, _, body = hit_by(Noise(rho, burst, False), Protection(0, True, 0, rho, burst), rows=40)
    assert body.mean() == pytest.approx(0.05, rel=0.05)
    runs = np.count_nonzero(np.diff(body.astype(int)) == 1)
    assert body.sum() / runs == pytest.approx(burst, rel=0.1)


@pytest.mark.parametrize("rho", [0.001, 0.01, 0.1, 0.25, 0.4])
def test_bounded_noise_is_corrected_at_the_papers_overhead(rho):
    (done,) = operations("tree:2,2", PM_7_4_6, "ip", data=ROWS_OF_32_KIB, noise={"rho": rho})
    assert symbols([done]) == [10]
    assert done.wire_bytes / done.payload_bytes == pytest.approx(1 / (1 - 2 * rho), rel=0.05)
    assert done.corrected_symbols == done.damaged_symbols
    assert done.damaged_symbols == pytest.approx(rho * done.wire_bytes, abs=12)
    assert done.repeated_messages == 0


def test_bounded_noise_just_below_a_half_is_corrected():
    noise = {"rho": 0.499999}
    (done,) = operations("path:2", COPY, "ip", data={"size": 20}, noise=noise)
    assert (done.verified, done.repeated_messages) == (True, 0)


def test_strong_random_noise_is_met_with_repeats_and_not_with_parity_alone():
    noise = {"model": "random", "rho": 0.3}
    (done,) = operations("path:2", COPY, "ip", data={"size": "128 KiB"}, noise=noise)
    assert done.verified
    assert done.wire_bytes < 7 * done.payload_bytes


@pytest.mark.parametrize(("retries", "checksum"), [(0, True), (2, True), (8, True), (8, False)])
def test_an_operation_fails_with_at_most_the_stated_chance(retries, checksum):
    protection = Protection(None, checksum, retries, Fraction(1, 10), 1, Workload(1000, 65_536, 8))
    header, body = (
        -np.expm1(rows * layout.blocks * binom.logcdf(layout.parity // 2, layout.block_length, 0.1))
        for layout, rows in ((protection.header_layout(), 1), (protection.layout(8192), 8))
    )
    message = (header + body) ** (retries + 1) if checksum else header ** (retries + 1) + body
    assert 1000 * message <= 1e-6
    assert protection.failure_chance(8192) == pytest.approx(1000 * message, rel=1e-3, abs=0)


def test_noise_that_is_a_risk_even_to_the_strongest_code_gets_a_warning():
    def warnings(retries):
        noise = {"model": "random", "rho": 0.35, "retries": retries}
        return meshmend.run(in_order("path:2", COPY, data={"size": 50}, noise=noise)).warnings

    assert warnings(8) == ()
    assert "raise noise.retries" in warnings(0)[0]


def test_control_messages_are_damaged_too(tmp_path):
    meshmend.run(in_order("tree:2,2", PM_7_4_6, noise={"rho": 0.1}), out=tmp_path)
    plans = [line for line in trace_lines(tmp_path, "send") if line["kind"] == "plan"]
    assert len(plans) == 6
    assert all(line["damaged_symbols"] > 0 for line in plans)


def test_a_miscorrected_message_is_caught_and_sent_again():
    # Two parity symbols miscorrect nearly every block that has two errors.
    tables = {"data": ROWS_OF_32_KIB, "repair": {"slice": "4 KiB"}}
    noise = {"model": "random", "rho": 0.0006, "fec": 2}
    (clean,) = operations("tree:2,2", PM_7_4_6, "ip", noise=noise | {"rho": 0}, **tables)
    (done,) = operations("tree:2,2", PM_7_4_6, "ip", noise=noise, **tables)
    assert done.verified
    assert done.repeated_messages > 0
    assert done.payload_bytes == clean.payload_bytes
    assert done.wire_bytes >= clean.wire_bytes + done.repeat_bytes > clean.wire_bytes
    assert done.seconds > clean.seconds  # counted from the first try
    (unchecked,) = operations(
        "tree:2,2", PM_7_4_6, "ip", noise=noise | {"checksum": False}, **tables
    )
    assert unchecked.status == "corrupt"


@pytest.mark.parametrize(
    "noise", [{"rho": 0.2, "fec": 4}, {"rho": 0.02, "fec": 4}, {"rho": 0.01, "fec": "off"}], ids=str
)
def test_noise_past_the_codes_strength_fails_and_stores_nothing(tmp_path, noise):
    result = meshmend.run(in_order("tree:2,2", PM_7_4_6, noise=noise), out=tmp_path)
    (done,) = result.operations
    assert (done.status, done.verified) == ("failed", False)
    assert "noise" in done.reason
    assert trace_lines(tmp_path, "store") == []


def test_a_link_may_have_its_own_noise(tmp_path):
    noise = {"links": [{"link": [3, 1], "rho": 0.25}, {"link": [0, 1], "rho": 0.1}]}
    (done,) = operations("tree:2,2", PM_7_4_6, "ip", data=ROWS_OF_32_KIB, noise=noise)
    overhead = {edge.source: edge.wire_bytes / edge.payload_bytes for edge in done.edges}
    assert done.verified
    assert overhead == pytest.approx({"1": 1.25, "2": 1, "3": 2, "4": 1, "5": 1, "6": 1}, rel=0.03)


def test_combining_amplifies_an_unprotected_error():
    noise = {
        "model": "random",
        "fec": "off",
        "checksum": False,
        "links": [{"link": [3, 1], "rho": 1e-4}],
    }
    af, ip = meshmend.run("error-amplification", overrides={"noise": noise}).operations
    assert (af.status, ip.status) == ("corrupt", "corrupt")
    assert af.wrong_at_root == af.damaged_symbols > 0
    assert ip.wrong_at_root == ip.wrong_symbols == pytest.approx(6 * ip.damaged_symbols, rel=0.05)


@pytest.mark.parametrize("engine", ["sim", "live"])
def test_only_symbols_that_came_out_right_count_as_corrected(engine):
    # A row is 20 blocks of 255, each with two errors. Two parity symbols mend neither: they find a
    # codeword at distance 1 from what arrived, and so at distance 3 from what was sent.
    noise = {"rho": 0.0078432, "fec": 2, "checksum": False}
    scenario = in_order("path:2", COPY, noise=noise)
    scenario |= {"data": {"size": 20 * 253}, "repair": {"strategy": "ip"}}
    (done,) = meshmend.run(scenario, engine=engine).operations
    assert done.status == "corrupt"
    assert 18 <= done.miscorrected_symbols <= 20
    assert done.corrected_symbols == done.damaged_symbols - 2 * 20
