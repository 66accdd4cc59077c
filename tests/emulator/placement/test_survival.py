"""The largest kind of domain that a placement survives."""

import numpy as np
import pytest

from meshmend.emulator.placement.survival import survives
from meshmend.nodes.network import Vertex
from tests.emulator.placement.support import LRC, cluster, placed, rs, star


@pytest.mark.parametrize(
    ("network", "spread", "largest"),
    [
        (cluster([[6]] * 3, sites=3), "racks", "site"),
        (cluster([[6]] * 3, sites=2), "racks", "rack"),
        (cluster([[6]] * 3), "racks", "rack"),
        (cluster([[6, 6]] * 2), "racks", "host"),
        (star({name: Vertex() for name in "abcdef"}), "random", "host"),
        (cluster([[6, 6]]), "hosts", "disk"),
    ],
)
def test_two_parities_survive_a_domain_of_two_nodes(network, spread, largest):
    done = placed(network, rs(6, 4), spread=spread)
    assert survives(done.code, network, done.placement) == largest


@pytest.mark.parametrize(("gone", "largest"), [(0, "rack"), (1, "host"), (2, "none"), (6, "none")])
def test_nodes_that_one_stripe_has_lost_count(gone, largest):
    done = placed(cluster([[1, 1]] * 3), rs(6, 4), spread="racks")
    lost = np.zeros((100, 6), bool)
    lost[57, :gone] = True
    assert survives(done.code, done.network, done.placement, lost=lost) == largest


@pytest.mark.parametrize(("racks", "largest"), [("0001110122", "host"), ("0010011122", "rack")])
def test_an_lrc_is_judged_by_which_nodes_share_a_rack(racks, largest):
    network = star({str(node): Vertex(rack=rack) for node, rack in enumerate(racks)})
    done = placed(network, LRC, 1, vertices=tuple(range(10)))
    assert survives(LRC, network, done.placement) == largest
