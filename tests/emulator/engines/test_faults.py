import pytest

import meshmend
from tests.running import PM_6_3_4, in_order, operations, symbols, trace_lines

# Undisturbed, a helper takes 80 ms to send its 1 MB.
SLOW = {"bandwidth": "100 Mbit/s"}
DATA = {"size": "6 MB"}
FAIL = {"kind": "fail", "node": 0}


def at(milliseconds, kind, target):
    return {
        "kind": kind,
        "link" if isinstance(target, list) else "node": target,
        "at": f"{milliseconds} ms",
    }


def repair(source, *faults, **tables):
    tables = {"data": DATA, "event": [FAIL, *faults]} | tables
    return operations({"source": source} | SLOW, PM_6_3_4, "ip", **tables)


@pytest.mark.parametrize(
    ("crashes", "status", "used"), [(1, "ok", "ip"), (2, "ok", "decode"), (3, "failed", None)]
)
def test_helpers_crash_in_mid_repair(crashes, status, used):
    faults = [at(30, "crash", helper) for helper in range(1, crashes + 1)]
    (done,) = repair("complete:6", *faults, data=DATA | {"stripes": 2})
    assert (done.status, done.used, done.verified) == (status, used, status == "ok")
    assert done.fallback == (used == "decode")
    assert done.replans >= 2
    assert done.wasted_bytes > 0
    assert status == "ok" or "2 intact nodes" in done.reason


def test_finished_slices_are_kept():
    (done,) = repair("star:6", at(60, "crash", 1))
    assert symbols([done]) == [4]
    assert done.payload_bytes - done.wasted_bytes == 4 * done.codewords
    assert done.seconds < 0.060 + 0.080  # what starting again would take


@pytest.mark.parametrize(
    ("fault", "noticed_ms"), [(at(30, "crash", 1), 31), (at(30, "cut", [0, 1]), 80)]
)
def test_a_fault_takes_time_to_notice(tmp_path, fault, noticed_ms):
    meshmend.run(
        in_order({"source": "star:6"} | SLOW, PM_6_3_4, data=DATA, event=[FAIL, fault]),
        out=tmp_path,
    )
    assert [line["t_ns"] for line in trace_lines(tmp_path, "plan")] == [0, noticed_ms * 10**6]


def test_a_root_learns_of_a_far_fault_only_by_trying():
    event = [at(0, "cut", [1, 2]), at(500, "fail", 0)]
    (done,) = repair("ring:6", event=event)
    assert (done.verified, done.replans) == (True, 1)


def test_a_cut_too_short_to_time_out_still_loses_messages():
    (done,) = repair("path:6", at(30, "cut", [1, 2]), at(31, "heal", [1, 2]))
    assert done.verified
    assert done.lost_bytes > 0


@pytest.mark.parametrize(
    "faults", [("cut", "heal", [0, 1]), ("crash", "restart", 1), ("crash", "restart", 0)], ids=str
)
def test_a_stalled_repair_waits_for_what_is_pending(faults):
    down, up, target = faults
    (waited,) = repair("path:6", at(30, down, target), at(10_000, up, target))
    assert (waited.verified, waited.used) == (True, "ip")
    assert 10 < waited.seconds < 10.5
    (hopeless,) = repair("path:6", at(30, down, target))
    assert hopeless.status == "failed"
    assert hopeless.seconds < 0.1


def test_a_root_that_restarts_in_the_instant_of_its_crash_gets_its_job_again():
    (done,) = repair("complete:6", at(30, "crash", 0), at(30, "restart", 0))
    assert done.verified
    assert done.seconds == pytest.approx(0.03 + 0.08, abs=0.01)


def test_a_restart_that_waits_for_the_repair_is_not_waited_for():
    event = [{"kind": "crash", "node": 1}, FAIL, {"kind": "restart", "node": 1}, FAIL]
    assert [each.status for each in repair("path:6", event=event)] == ["failed", "ok"]


def test_a_node_whose_repair_failed_gives_no_help():
    event = [
        {"kind": "crash", "node": 1},
        FAIL,
        {"kind": "restart", "node": 1},
        {"kind": "fail", "node": 1},
    ]
    assert repair("path:6", event=event)[1].helpers == ("2", "3", "4", "5")


def test_overlapping_failures_are_both_repaired():
    done = repair("ring:6", at(20, "fail", 1), data=DATA | {"stripes": 4})
    symbols(done)
    assert done[1].start_seconds < done[0].seconds


def test_a_node_may_fail_again_during_its_own_repair():
    symbols(repair("ring:6", at(20, "fail", 0), at(40, "erase", 0) | {"rows": [1]}))
