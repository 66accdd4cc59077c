"""Which stored rows a read takes, and with what weights."""

from functools import partial

import numpy as np
import pytest

from meshmend.codes import custom_code, make_code, matmul
from meshmend.nodes.planning.algebra import reading

SCALED = np.array([[[7, 0, 0]], [[0, 9, 0]], [[0, 0, 200]], [[1, 2, 3]], [[4, 1, 0]]], np.uint8)
CODES = {
    "rows stored times a factor": partial(custom_code, SCALED),
    "clay": partial(make_code, "clay", n=6, k=4, d=5),
    "cascade": partial(make_code, "cascade", n=5, k=3, d=4, mu=2),
}


@pytest.mark.parametrize("make", CODES.values(), ids=CODES)
def test_the_weights_of_each_way_give_the_wanted_rows(make):
    code = make()
    for wanted in (0,), (0, 1), tuple(range(code.M)):
        ways = reading.ways_to_read(code, wanted, (*range(1, code.n),), repair_messages=False)
        solved = [way for way in ways if way.weights is not None]
        assert solved
        for sends, _own, weights in solved:
            sent = np.concatenate([matmul(sends[node], code.generators[node]) for node in sends])
            assert np.array_equal(matmul(weights, sent), np.eye(code.M)[list(wanted)])


def test_reads_of_different_rows_share_one_elimination(monkeypatch):
    code, solve, calls = CODES["cascade"](), reading.unit_weights, []
    monkeypatch.setattr(reading, "unit_weights", lambda rows: calls.append(1) or solve(rows))
    for row in range(code.M):
        assert reading.ways_to_read(code, (row,), (4, 3, 2, 1), repair_messages=False)
    assert len(calls) == 1


def test_too_few_nodes_give_only_the_rows_that_they_determine():
    code = custom_code(SCALED)
    found = [reading.ways_to_read(code, (row,), (1, 4), repair_messages=False) for row in range(3)]
    assert [[list(way.sends) for way in ways[:1]] for ways in found] == [[[1, 4]], [[1]], []]
