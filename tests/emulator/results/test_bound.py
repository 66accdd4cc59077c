"""The bound in results, against its definition worked out with galois."""

from random import Random

import galois
import numpy as np
import pytest

import meshmend
from tests.running import in_order, linked
from tests.small_codes import SMALL_CODES, connected_links

FIELD = galois.GF(2**8, irreducible_poly=0x11D)


def rank(blocks):
    rows = np.concatenate(blocks)
    return int(np.linalg.matrix_rank(FIELD(rows))) if len(rows) else 0


@pytest.mark.parametrize(
    "table", [code for code in SMALL_CODES if code["family"] != "stack"], ids=str
)
def test_the_bound_is_a_sum_of_conditional_entropies(table):
    random, code = Random(str(table)), meshmend.codes.make_code(**table)
    lost = sorted(random.sample(range(code.l), random.randint(1, code.l)))
    held = code.generators[0][[row for row in range(code.l) if row not in lost]]
    event = [{"kind": "erase", "node": 0, "rows": lost}]
    topology = linked(connected_links(random, code.n + 2))
    scenario = in_order(topology, table, repair={"strategy": ["af", "decode"]}, event=event)
    for done in meshmend.run(scenario).operations:
        parents = {edge.source: edge.target for edge in done.edges}
        messages = {}
        for helper in done.helpers:
            stored = FIELD(code.generators[int(helper)])
            send = FIELD(code.helper_matrix(int(helper), 0))
            messages[helper] = np.asarray(stored if done.used == "decode" else send @ stored)
        routes = {helper: [helper] for helper in done.helpers}
        for route in routes.values():
            while route[-1] in parents:
                route.append(parents[route[-1]])
        expected = 0
        for below in parents:
            given = [held, *(messages[helper] for helper in routes if below not in routes[helper])]
            expected += rank([*given, code.generators[0][lost]]) - rank(given)
        assert done.bound == expected
