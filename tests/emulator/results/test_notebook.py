import pytest

import meshmend
from meshmend.codes import make_code
from tests.running import PM_7_4_6, in_order, linked

RS_3_2 = {"family": "rs", "n": 3, "k": 2}


def test_a_frame_has_a_row_for_each_operation():
    events = [{"kind": "fail", "node": 0}, {"kind": "fail", "node": 1}]
    scenario = in_order("path:3", RS_3_2, event=events, repair={"strategy": ["af", "ip"]})
    frame = meshmend.run(scenario).to_frame()
    assert frame[["strategy", "operation", "target", "symbols"]].to_numpy().tolist() == [
        ["af", 0, "0", 3],
        ["af", 1, "1", 2],
        ["ip", 0, "0", 2],
        ["ip", 1, "1", 2],
    ]
    assert frame.loc[0, ["code_n", "busiest_link_from", "verified"]].tolist() == [3, "1", True]


def test_a_run_without_operations_shows_and_has_an_empty_frame():
    result = meshmend.run(in_order("path:3", RS_3_2, event=[{"kind": "crash", "node": 0}]))
    assert (len(result.to_frame()), "no operations" in repr(result)) == (0, True)


def test_names_stay_text():
    name = "<img src=x>&$1$"
    scenario = in_order(linked([(name, "b"), ("b", "c")]), RS_3_2)
    scenario["placement"] = {"vertices": [name, "b", "c"]}
    for shown in (meshmend.run(scenario), meshmend.plan(scenario)[0]):
        assert name in repr(shown)
        assert "&lt;img src=x&gt;&amp;" in shown._repr_html_()
        assert "<img" not in shown._repr_html_()
    assert "\x1b" not in repr(meshmend.Step("\x1b[2J"))


def test_a_code_shows_its_overhead():
    assert ">1.75<" in make_code(**PM_7_4_6)._repr_html_()


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"kind": "crash", "node": 1}], "no event has a plan"),
        ([{"kind": "fail", "node": [0, 1]}], "the first operation has no plan"),
    ],
)
def test_plan_says_why_there_is_none(events, message):
    with pytest.raises(meshmend.InputError, match=message):
        meshmend.plan(in_order("path:3", RS_3_2, event=events))


@pytest.mark.parametrize("name", ["retrieval", "partial-repair", "unequal-links", "liar"])
def test_plan_has_the_symbols_of_a_shipped_run(name):
    keys = {"data.size": "64 KiB", "repair.split": False, "integrity.fingerprints": False}
    done = meshmend.run(name, overrides=keys).operations
    assert [plan.symbols for plan in meshmend.plan(name, overrides=keys)] == [
        each.symbols for each in done
    ]


def test_a_plan_shows_a_long_chain_of_relays_in_one_line():
    scenario = in_order("ring:500", RS_3_2) | {"placement": {"vertices": [0, 200, 496]}}
    assert [line.split() for line in repr(meshmend.plan(scenario)[0]).splitlines()[2:]] == [
        line.split()
        for line in (
            "0",
            "├─ 1 … 199, 199 relays 1",
            "│ └─ 200 1 node 1",
            "└─ 499 1",
            "└─ 498 1",
            "└─ 497 1",
            "└─ 496 1 node 2",
        )
    ]


def test_a_deep_plan_stops_indenting_and_names_the_parents():
    step = meshmend.Step(2000)
    for vertex in reversed(range(2000)):
        step = meshmend.Step(vertex, [step])
    lines = repr(step).splitlines()
    assert lines[-1].split() == ["to", "1999:", "2000", "?"]
    assert max(map(len, lines)) < 100
