import pytest

import meshmend
from tests.running import operations, symbols

PM_12_5_8 = {"family": "pm-msr", "n": 12, "k": 5, "d": 8}
FAIL = {"kind": "fail", "node": 0}
REQUESTS = [
    FAIL,
    {"kind": "erase", "node": 0, "rows": [2]},
    {"kind": "retrieve", "via": [0]},
    {"kind": "retrieve", "node": 0},
]


def lie(node, what, **keys):
    return {"kind": "lie", "node": node, "what": what} | keys


def run(*event, liars=1, code=PM_12_5_8, source="grid:3,4"):
    integrity = {"fingerprints": bool(liars), "liars": liars or 1}
    (done,) = operations(
        source, code, "ip", integrity=integrity, event=list(event), repair={"slice": "1 KiB"}
    )
    return done


@pytest.mark.parametrize("request_", REQUESTS, ids=str)
@pytest.mark.parametrize("what", ["stored", "relayed"])
def test_a_liar_corrupts_the_undefended_and_is_named_by_the_defended(what, request_):
    assert run(lie(1, what), request_, liars=0).status == "corrupt"
    done = run(lie(1, what), request_)
    assert (done.status, done.verified, done.accused) == ("ok", True, ("1",))
    assert "1" not in done.helpers


def test_one_wrong_byte_costs_one_slice():
    honest, done = run(FAIL), run(lie(1, "stored", wrong_bytes=1), FAIL)
    assert (done.verified, done.accused) == (True, ("1",))
    assert 0 < done.wasted_bytes <= honest.symbols * 1024 / 4


def test_a_liar_that_is_no_helper_is_named_all_the_same():
    done = run(lie(11, "stored", wrong_bytes=1), FAIL)
    assert (done.verified, done.accused, done.replans) == (True, ("11",), 0)


@pytest.mark.parametrize("cover", ["deny", "blame", "garble"])
def test_a_false_story_costs_a_link_and_no_honest_name(cover):
    done = run(lie(2, "relayed", cover=cover), FAIL)
    assert done.verified
    assert set(done.accused) <= {"2"}
    assert done.disputed
    assert all("2" in link for link in done.disputed)


def test_a_colluding_pair_is_outvoted():
    done = run(lie(1, "stored"), lie(4, "stored"), FAIL, liars=2)
    assert (done.verified, done.accused) == (True, ("1", "4"))


def test_a_root_does_not_build_on_its_own_wrong_rows():
    code = {"family": "pm-mbr", "n": 8, "k": 5, "d": 6}
    event = [lie(0, "stored"), {"kind": "erase", "node": 0, "rows": [0]}]
    assert operations("path:8", code, "decode", event=event)[0].status == "corrupt"
    (done,) = operations("path:8", code, "decode", event=event, integrity={"fingerprints": True})
    assert (done.verified, done.accused) == (True, ("0",))


def test_k_plus_t_witnesses_detect_and_fail():
    code = {"family": "rs", "n": 6, "k": 4}
    assert run(FAIL, code=code).verified
    done = run(lie(1, "stored"), FAIL, code=code)
    assert done.status == "failed"
    assert "too few honest answers" in done.reason
    with pytest.raises(meshmend.InputError, match=r"integrity\.liars: only 5 nodes"):
        run(FAIL, code=code, liars=2)


def test_a_liar_that_cannot_be_avoided_fails_the_repair():
    done = run(lie(1, "relayed"), FAIL, source="path:12")
    assert (done.status, done.accused) == ("failed", ("1",))


def test_fingerprints_add_under_one_percent_on_geant():
    honest = {"event": [{"kind": "fail", "node": "FR"}]}
    (checked,) = meshmend.run("liar", overrides=honest).operations
    (plain,) = meshmend.run("liar", overrides=honest | {"integrity.fingerprints": False}).operations
    assert symbols([checked]) == symbols([plain])
    assert plain.wire_bytes < checked.wire_bytes < 1.01 * plain.wire_bytes
    assert sum(checked.disk_read_bytes.values()) == (8 + 11) * 2**20
