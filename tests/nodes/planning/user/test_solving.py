"""What users' steps send, and what is counted for them."""

import random

import networkx as nx
import numpy as np
import pytest

import meshmend
from meshmend import InputError, Step
from meshmend.codes import make_code, matmul
from tests.running import PM_6_3_4, PM_7_4_6, in_order, linked, loads, symbols
from tests.small_codes import DEPLOYED_CODES, SMALL_CODES, connected_links

RS_3_2 = {"family": "rs", "n": 3, "k": 2}
STRATEGIES = ["af", "ip", "rank", "decode", "auto"]


def run(source, code, planner, **tables):
    return meshmend.run(in_order(source, code, **tables), planner=planner).operations


def bare(step):
    return Step(step.vertex, map(bare, step.children))


def shortest_paths(problem):
    tree = nx.bfs_tree(problem.graph, problem.root)

    def step(vertex):
        return Step(vertex, map(step, tree[vertex]))

    return step(problem.root)


def test_a_relay_sends_the_lost_row():
    def planner(problem):
        G = problem.code.generators
        return Step("0", [Step("1", [Step("2", sends=G[2])], sends=G[0])])

    (done,) = run("path:3", RS_3_2, planner)
    assert (done.verified, done.bound, done.used, done.search) == (True, 2, "planner", "planner")
    assert loads(done) == {("2", "1"): 1, ("1", "0"): 1}


def test_rows_of_no_use_are_sent_and_counted():
    def planner(problem):
        G = problem.code.generators
        twice = [G[2], G[2][0]]
        return Step(0, [Step(1, [Step(2, sends=twice)], sends=np.vstack([G[0], G[1], G[2]]))])

    (done,) = run("path:3", RS_3_2, planner)
    assert (done.verified, done.bound) == (True, 2)
    assert loads(done) == {("2", "1"): 2, ("1", "0"): 3}


def test_a_link_is_used_in_both_directions():
    def planner(problem):
        G = problem.code.generators
        far = Step(2, [Step(1, sends=G[1])], sends=G[0])
        return Step(0, [Step(1, [far])])

    (done,) = run("path:3", RS_3_2, planner)
    assert done.verified
    assert loads(done) == {("1", "2"): 1, ("2", "1"): 1, ("1", "0"): 1}


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ({"family": "determinant", "n": 7, "k": 6, "m": 3}, [100, 80, 78]),
        ({"family": "moulin", "n": 7, "k": 5, "d": 6, "s": 4}, [110, 96, 94]),
        ({"family": "gpm", "n": 7, "k": 5, "t": 3}, [30, 24, 24]),
    ],
)
def test_bare_steps_give_the_papers_counts(code, expected):
    done = run("tree:2,2", code, shortest_paths, repair={"strategy": ["af", "ip", "rank"]})
    assert symbols(done) == expected


def test_bare_steps_take_the_users_route_and_not_the_shortest():
    def long_way(_problem):
        return Step(0, [Step(4, [Step(3, [Step(2, [Step(1)])])])])

    af, ip = run("ring:5", RS_3_2, long_way, repair={"strategy": ["af", "ip"]})
    assert symbols([af, ip]) == [1 + 2 + 2 + 2, 4]


def test_bare_steps_take_the_helpers_that_are_nearest_on_their_tree():
    (done,) = run("path:4", {"family": "rs", "n": 4, "k": 2}, shortest_paths)
    assert (done.verified, loads(done)) == (True, {("2", "1"): 1, ("1", "0"): 1})


def test_bare_steps_under_a_given_one_follow_the_strategy():
    def planner(problem):
        chain = Step(2, [Step(3, [Step(4, [Step(5, [Step(6)])])])])
        return Step(0, [Step(1, [chain], sends=problem.wanted)])

    done = run("path:7", PM_7_4_6, planner, repair={"strategy": ["af", "ip"]})
    assert symbols(done) == [1 + 2 + 3 + 4 + 5 + 3, 1 + 2 + 3 + 3 + 3 + 3]


@pytest.mark.parametrize("code", SMALL_CODES + DEPLOYED_CODES, ids=lambda code: code["family"])
def test_a_plan_given_back_moves_the_same_on_every_link(code):
    draw, code = random.Random(str(code)), code | {"n": make_code(**code).n}
    topology = linked(connected_links(draw, code["n"] + 2))
    scenario = in_order(topology, code, repair={"strategy": draw.choice(STRATEGIES)})
    scenario["event"] = [{"kind": "fail", "node": draw.randrange(code["n"])}]
    (own,), (plan,) = meshmend.run(scenario).operations, meshmend.plan(scenario)
    drawn = plan.to_networkx().edges(data="symbols")
    assert {(a, b): rows for a, b, rows in drawn} == loads(own)
    (again,) = meshmend.run(scenario, planner=lambda _problem: plan).operations
    assert (again.verified, loads(again)) == (True, loads(own))
    for planner in (lambda _problem: bare(plan), shortest_paths, lambda it: it.default()):
        assert meshmend.run(scenario, planner=planner).operations[0].verified


def test_a_plans_matrices_form_its_rows():
    code = make_code(**PM_7_4_6)
    (root,) = meshmend.plan(in_order("tree:2,2", PM_7_4_6))
    assert np.array_equal(root.sends, code.generators[0])
    for step, _parent in root.walk():
        stored = (
            [matmul(step.local, np.vstack(code.generators[[*step.nodes]]))] if step.nodes else []
        )
        inputs = np.vstack([child.sends for child in step.children] + stored)
        assert np.array_equal(matmul(step.combine, inputs), step.sends)


def test_the_root_of_a_partial_repair_uses_what_it_still_holds():
    # A wanted row is the difference of a held row and a sum that is sent.
    def planner(problem):
        G = problem.code.generators
        assert np.array_equal(problem.wanted, G[0][:1])
        return Step(0, [Step(1, [Step(2, [Step(3)])], sends=G[0][0] ^ G[0][1])])

    event = [{"kind": "erase", "node": 0, "rows": [0]}]
    (done,) = run("path:6", PM_6_3_4, planner, event=event)
    assert (done.verified, loads(done)["1", "0"]) == (True, 1)


def test_a_joint_repair():
    asked = set()

    def planner(problem):
        asked.add(tuple(sorted(problem.lost)))
        G = problem.code.generators
        return Step(problem.root, [Step(i, sends=G[i]) for i in problem.available[:4]])

    event = [{"kind": "fail", "node": [0, 1]}]
    done = run("complete:6", {"family": "rs", "n": 6, "k": 4}, planner, event=event)
    assert symbols(done) == [4 + 1]
    assert (0, 1) in asked


def test_a_switch_combines_only_where_it_is_told_to():
    def planner(sends):
        def plan(problem):
            (switch,) = problem.graph["0"]
            return Step(0, [Step(switch, [Step(1), Step(2)], problem.wanted if sends else None)])

        return plan

    assert symbols(run("racks:1,3", RS_3_2, planner(sends=False))) == [4]
    assert symbols(run("racks:1,3", RS_3_2, planner(sends=True))) == [3]
    with pytest.raises(InputError, match=r'combines rows, but repair.relays is "forward"'):
        run("racks:1,3", RS_3_2, planner(sends=True), repair={"relays": "forward"})


MISTAKES = {
    "the step at '2', which sends to 1 → 0, cannot form row 0 of its sends": lambda G: Step(
        0, [Step(1, [Step(2, sends=G[1])])]
    ),
    "the step at '0', the root, cannot form row 0 of the lost rows": lambda G: Step(
        0, [Step(1, sends=G[1])]
    ),
    "the step at '2', which sends to 0, has no link to '0'": lambda G: Step(0, [Step(2)]),
    "the step at '9', which sends to 0, is at no vertex": lambda G: Step(0, [Step(9)]),
    "must be at problem.root, which is '0'": lambda G: Step(1, [Step(2)]),
    "has rows of 3 numbers; rows over the message have M=2": lambda G: Step(
        0, [Step(1, sends=[1, 2, 3])]
    ),
    "sends nothing but zeros": lambda G: Step(0, [Step(1, sends=[0, 0])]),
    "must end with the lost rows": lambda G: Step(0, [Step(1, [Step(2)])], sends=G[1]),
    "whole numbers from 0 to 255": lambda G: Step(0, [Step(1, sends=[256, 0.5])]),
    "rows of equal length": lambda G: Step(0, [Step(1, sends=[[1, 2], [1]])]),
    "it stores node 1, and lacks 1 of 1 .* give it children": lambda G: Step(
        0, [Step(1, sends=G[2])]
    ),
    r"put \[ \] round a single child": lambda G: Step(0, Step(1)),
    "it returned NoneType": lambda G: None,
    "it returned a list with an item of type int": lambda G: [0],
    "it returned no steps": lambda G: [],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_names_its_step(message):
    with pytest.raises(InputError, match=message):
        run("path:3", RS_3_2, lambda problem: MISTAKES[message](problem.code.generators))


def test_a_vertex_cannot_send_what_it_has_lost():
    def planner(problem):
        return Step(0, [Step(1, [Step(0, sends=problem.wanted)])])

    with pytest.raises(InputError, match="the step at '0', which sends to 1 → 0, cannot form"):
        run("path:3", RS_3_2, planner)
