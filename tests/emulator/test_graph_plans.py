"""Plans in which a step feeds several others, or stores a node away from the root."""

import numpy as np
import pytest

import meshmend
from meshmend import InputError, Step
from meshmend.codes import make_code, matmul
from tests.running import in_order, loads, symbols

TWO_COPIES = {"family": "stack", "n": 6, "k": 3, "parts": [{"family": "rs", "copies": 2}]}
BOTH_FAIL = {"kind": "fail", "node": [0, 1]}


def scenario(graph="complete:6", events=(), **tables):
    return in_order(graph, TWO_COPIES, event=[BOTH_FAIL, *events], **tables)


def fetching(problem, copy):
    """Three helpers' rows of one copy."""
    G = problem.code.generators
    return [Step(problem.holders[node], sends=G[node][copy]) for node in problem.available[:3]]


def for_both(scheme):
    """Leaves single nodes, and what a fault has cut apart, to meshmend."""

    def planner(problem):
        whole = problem.graph.number_of_edges() == 15
        return scheme(problem) if len(problem.lost) == 2 and whole else problem.default()

    return planner


# Shum and Hu: each new node decodes one copy, and they exchange the results. Three ways to say it.
def by_shared_helpers(problem):
    G, got = problem.code.generators, [fetching(problem, copy) for copy in (0, 1)]
    exchanged = [Step(i, got[i], sends=G[1 - i][i]) for i in (0, 1)]
    return [Step(i, [*got[i], exchanged[1 - i]], stores=[i]) for i in (0, 1)]


def by_a_shared_decode(problem):
    G = problem.code.generators
    decoded = [Step(i, fetching(problem, i), sends=[G[0][i], G[1][i]]) for i in (0, 1)]
    exchanged = [Step(i, [decoded[i]], sends=G[1 - i][i]) for i in (0, 1)]
    return [Step(i, [decoded[i], exchanged[1 - i]], stores=[i]) for i in (0, 1)]


def by_open_steps(problem):
    got = [Step(i, fetching(problem, i)) for i in (0, 1)]
    return [Step(i, [got[i], Step(1 - i, [got[1 - i]])], stores=[i]) for i in (0, 1)]


SCHEMES = by_shared_helpers, by_a_shared_decode, by_open_steps


@pytest.mark.parametrize(
    ("scheme", "engine"), [*((each, "sim") for each in SCHEMES), (by_shared_helpers, "live")]
)
def test_the_cooperative_scheme_rebuilds_two_nodes_with_eight_symbols(scheme, engine):
    case = scenario(repair={"slice": 256})
    (done,) = meshmend.run(case, planner=for_both(scheme), engine=engine).operations
    assert (symbols([done]), done.bound) == ([8], 8)
    assert loads(done)["0", "1"] == loads(done)["1", "0"] == 1
    assert done.disk_write_bytes == {"0": 2 * done.codewords, "1": 2 * done.codewords}


@pytest.mark.parametrize("vertex", [0, 1, 2])
def test_the_cooperative_scheme_gets_over_a_crash(vertex):
    slow = {"source": "complete:6", "bandwidth": "1 Mbit/s"}
    events = [
        {"kind": "crash", "node": vertex, "at": "20 ms"},
        {"kind": "restart", "node": vertex, "at": "200 ms"},
    ]
    case = scenario(slow, events, repair={"slice": 256})
    (done,) = meshmend.run(case, planner=for_both(by_shared_helpers)).operations
    assert (done.verified, done.restored_bytes) == (True, 4 * done.codewords)
    assert done.wasted_bytes > 0


@pytest.mark.parametrize(
    "tables", [{"noise": {"rho": 0.05}}, {"integrity": {"fingerprints": True}}], ids=str
)
def test_the_cooperative_scheme_keeps_its_count_with(tables):
    done = meshmend.run(scenario(**tables), planner=for_both(by_a_shared_decode)).operations
    assert symbols(done) == [8]


def test_a_liar_in_the_cooperative_scheme_is_found():
    def planner(problem):
        honest = 2 not in problem.available or len(problem.lost) == 1
        return problem.default() if honest else by_shared_helpers(problem)

    code = TWO_COPIES | {"n": 7}
    events = [{"kind": "lie", "node": 2, "what": "relayed"}, BOTH_FAIL]
    case = in_order("complete:7", code, event=events, integrity={"fingerprints": True})
    (done,) = meshmend.run(case, planner=planner).operations
    assert (done.verified, done.accused) == (True, ("2",))


def test_what_a_shared_step_is_sent_crosses_its_links_once():
    def planner(problem):
        G = problem.code.generators
        shared = Step(3, [Step(4, sends=G[4])])
        return Step(0, [Step(1, [shared], sends=G[3]), Step(2, [shared], sends=G[4]), Step(5)])

    diamond = {"links": [{"from": a, "to": b} for a, b in ("01", "02", "13", "23", "34", "05")]}
    code = {"family": "rs", "n": 6, "k": 3}
    (done,) = meshmend.run(in_order(diamond, code), planner=planner).operations
    assert done.verified
    assert loads(done) == {("4", "3"): 1, ("3", "1"): 2, ("3", "2"): 2} | dict.fromkeys(
        [("1", "0"), ("2", "0"), ("5", "0")], 1
    )


@pytest.mark.parametrize("shared", [True, False])
def test_a_helper_with_two_routes_still_counts_in_the_bound(shared):
    def planner(problem):
        G = problem.code.generators
        one = Step(3, sends=G[3])
        other = one if shared else Step(3, sends=G[3])
        routes = [Step(1, [one], sends=G[3]), Step(2, [other], sends=[G[2], G[3]])]
        return Step(0, [*routes, Step(4, sends=G[4])])

    case = in_order("complete:5", {"family": "rs", "n": 5, "k": 3})
    (done,) = meshmend.run(case, planner=planner).operations
    assert (done.symbols, done.bound) == (6, 3)  # 3 → 2 → 0 and 4 → 0 would do


def test_a_step_may_store_one_node_and_feed_another():
    def planner(problem):
        G, (own, other) = problem.code.generators, problem.lost
        helpers = [Step(node, sends=G[node]) for node in (2, 3, 4)]
        return Step(own, [Step(other, helpers, sends=G[own], stores=[other])])

    (done,) = meshmend.run(scenario(), planner=for_both(planner)).operations
    assert symbols([done]) == [3 * 2 + 2]


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (lambda G, helpers: Step(0, helpers, stores=[0]), 6 + 2),
        (lambda G, helpers: Step(0, [Step(1, helpers, sends=G[0], stores=[1])]), 6 + 2),
        (lambda G, helpers: [Step(5, helpers), Step(1, helpers, stores=[1])], 6 + 6 + 2),
    ],
)
def test_a_node_that_no_step_stores_is_sent_on_whichever_is_the_root(last, expected):
    def planner(problem):
        G = problem.code.generators
        return last(G, [Step(node, sends=G[node]) for node in (2, 3, 4)])

    assert symbols(meshmend.run(scenario(), planner=for_both(planner)).operations) == [expected]


@pytest.mark.parametrize(("says_stores", "expected"), [(True, 2 * 6 + 2), (False, 6 + 6)])
def test_a_plan_with_stores_runs_even_if_repairs_apart_cost_less(says_stores, expected):
    def planner(problem):
        G, root = problem.code.generators, problem.root
        twice = [Step(node, sends=[G[node], G[node]]) for node in (2, 3, 4)]
        return Step(root, twice, stores=[int(root)] if says_stores else [])

    assert symbols(meshmend.run(scenario(), planner=for_both(planner)).operations) == [expected]


def test_parts_of_a_plan_that_share_no_step_are_reached_all_the_same():
    def planner(problem):
        G = problem.code.generators
        return [Step(i, [Step(h, sends=G[h]) for h in (2, 3, 4)], stores=[i]) for i in (0, 1)]

    (done,) = meshmend.run(scenario(), planner=for_both(planner)).operations
    assert (symbols([done]), done.used) == ([12], "planner")
    assert done.payload_bytes == 12 * done.codewords


def by_a_chain(problem):
    G = problem.code.generators
    first = Step(0, [Step(node, sends=G[node]) for node in (2, 3, 4)], sends=G[1], stores=[0])
    return Step(1, [first], stores=[1])


def by_a_third_vertex(problem):
    G = problem.code.generators
    both = Step(2, [Step(node, sends=G[node]) for node in (3, 4)], sends=[G[0], G[1]])
    return [Step(i, [both], stores=[i]) for i in (0, 1)]


@pytest.mark.parametrize(
    ("scheme", "steps", "total"),
    [*((each, 10, 8) for each in SCHEMES), (by_a_chain, 5, 8), (by_a_third_vertex, 5, 12)],
)
def test_plan_gives_one_plan_back_that_runs_as_it_is(scheme, steps, total):
    G = make_code(**TWO_COPIES).generators
    (plan,) = meshmend.plan(scenario(), planner=for_both(scheme))
    assert str(plan).startswith(f"Plan under auto: {total} symbols per codeword\n")
    found = {step for step, _parent in plan.walk()}
    assert (len(found), str(plan).count("as above")) == (steps, len([*plan.walk()]) - steps)
    for step in found:
        read = [matmul(step.local, np.vstack(G[[*step.nodes]]))] if step.nodes else []
        formed = matmul(step.combine, np.vstack([child.sends for child in step.children] + read))
        assert np.array_equal(formed[: len(step.sends)], step.sends)
        assert all(np.array_equal(formed[-2:], G[node]) for node in step.stores)
    again = meshmend.run(scenario(), planner=for_both(lambda _problem: plan))
    assert symbols(again.operations) == [total]


def test_the_plan_of_a_joint_repair_ends_where_the_group_is_rebuilt():
    (root,) = meshmend.plan(scenario())
    assert (root.vertex, len(root.sends), root.symbols) == ("0", 4, 6)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (lambda a, b: [Step(a, stores=[b])], "whose home is"),
        (lambda a, b: [Step(a, stores=[a, 5])], "problem.lost is"),
        (lambda a, b: [Step(a, stores=[a]), Step(a, stores=[a])], "as another step does"),
        (lambda a, b: [Step(a), Step(b)], "feeds no step and stores no node"),
        (lambda a, b: [Step(b, stores=[b])], r"give a step stores=\[.\], since none stores that"),
        (lambda a, b: [Step(a, stores=b)], r"like stores=\[1\]"),
    ],
)
def test_a_mistake_in_what_is_stored_names_the_fix(last, message):
    with pytest.raises(InputError, match=message):
        meshmend.run(scenario(), planner=for_both(lambda problem: last(*problem.lost)))


def test_orders_name_the_repair_and_carry_no_matrices():
    clay = {"family": "clay", "n": 14, "k": 10, "d": 13}
    case = in_order("path:14", clay, data={"size": "256 KiB"}, repair={"strategy": ["af", "ip"]})
    af, ip = meshmend.run(case).operations
    assert symbols([af, ip]) == [64 * sum(range(14)), 64 + 128 + 192 + 10 * 256]
    assert ip.control_bytes <= 0.03 * ip.payload_bytes
    assert ip.seconds < af.seconds
