"""Real kills and cuts. No outcome here depends on how soon after its time a fault is played."""

import pytest

from tests.emulator.engines.live.support import FAIL, event, port_news, run_live, scenario


def held_up_by(helpers, *events, **tables):
    """The root's links to these helpers would take minutes, so the repair waits for the fault."""
    case = scenario(*events, **tables)
    case["topology"]["links"] = [{"from": "0", "to": x, "bandwidth": "1 kbit/s"} for x in helpers]
    return case


def test_the_spare_steps_in_for_a_killed_helper(tmp_path):
    (repair,), lines = run_live(held_up_by("1", FAIL, event("crash", "1", "30 ms")), tmp_path)
    assert repair.verified
    assert set(repair.helpers) == set("2345")
    assert port_news(lines, "0", "1") == [False]


def test_too_few_helpers_fail_the_repair(tmp_path):
    crashes = [event("crash", vertex, "30 ms") for vertex in "123"]
    (repair,), _lines = run_live(held_up_by("123", FAIL, *crashes), tmp_path)
    assert (repair.status, repair.verified) == ("failed", False)


def test_a_restarted_helper_serves_from_its_file(tmp_path):
    # An event without a time waits for the one before it.
    crashes = [event("crash", "2", "30 ms"), event("crash", "1"), event("crash", "3")]
    case = held_up_by("13", FAIL, *crashes, event("restart", "2"))
    (repair,), lines = run_live(case, tmp_path)
    assert (repair.verified, repair.used) == (True, "decode")
    assert set(repair.helpers) == set("245")
    assert port_news(lines, "0", "2") == [False, True]


@pytest.mark.parametrize("back", [(), ("30 ms",)], ids=["after the kill", "during it"])
def test_a_repair_outlives_its_root(back, tmp_path):
    blink = [event("crash", "0", "30 ms"), event("restart", "0", *back)]
    (repair,), lines = run_live(held_up_by("1", FAIL, *blink, event("crash", "1")), tmp_path)
    assert repair.verified
    assert any(line["event"] == "retry" for line in lines)


def test_a_cut_is_noticed_at_both_ends_and_avoided(tmp_path):
    case = held_up_by("1", FAIL, event("cut", "01", "30 ms"), source="ring:6")
    (repair,), lines = run_live(case, tmp_path)
    assert repair.verified
    assert repair.replans > 0
    assert repair.lost_bytes > 0
    assert port_news(lines, "0", "1") == port_news(lines, "1", "0") == [False]


def test_a_heal_before_the_timeout_still_resets_both_ends(tmp_path):
    blink = [event("cut", "01", "30 ms"), event("heal", "01", "60 ms")]
    tables = {"faults": {"timeout": "3600 s"}, "noise": {"rho": 0.01}}
    case = scenario(FAIL, *blink, source="path:6", bandwidth="4 Mbit/s", **tables)
    (repair,), lines = run_live(case, tmp_path)
    assert repair.verified
    assert port_news(lines, "0", "1") == port_news(lines, "1", "0") == [False, True]


def test_losses_and_repairs_reach_the_file_whenever_the_kill_comes(tmp_path):
    """Vertex 0 loses a row just before a kill and another while dead, and then has to help."""
    events = [
        event("erase", "0", rows=[0]),
        event("crash", "0", "0 ms"),
        event("erase", "0", "0 ms", rows=[1]),
        event("restart", "0", "0 ms"),
        event("crash", "0", "700 ms"),
        event("restart", "0"),
        event("crash", "4"),
        event("crash", "5"),
        event("erase", "0", rows=[0]),
        event("fail", "1"),
    ]
    operations, _lines = run_live(scenario(*events), tmp_path)
    assert [operation.verified for operation in operations] == [True] * 4
    assert set(operations[-1].helpers) == set("023")


def test_fingerprints_expose_both_kinds_of_liar(tmp_path):
    lies = [event("lie", "1", what="stored"), event("lie", "2", what="relayed")]
    case = scenario(
        *lies,
        FAIL,
        source="complete:9",
        code={"family": "pm-msr", "n": 9, "k": 3, "d": 4},
        placement={"vertices": list("012345678")},
        integrity={"fingerprints": True, "liars": 2},
    )
    (repair,), _lines = run_live(case, tmp_path)
    assert (repair.verified, repair.accused) == (True, ("1", "2"))


def test_without_fingerprints_a_lie_is_found_in_the_file(tmp_path):
    (repair,), _lines = run_live(scenario(event("lie", "1", what="stored"), FAIL), tmp_path)
    assert repair.status == "corrupt"
