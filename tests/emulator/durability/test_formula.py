"""The rate of loss, against published values, closed forms, a plain sum and a simulation."""

import math
import random

import pytest

import meshmend
from meshmend.emulator.durability import patterns
from tests.emulator.durability.oracles import DAYS, in_racks, scenario, simulated, summed

COPIES = {"family": "replication", "n": 3}
DISKS, RACKS = (0.02, 1), (0.001, 7)


def rs(n, k):
    return {"family": "rs", "n": n, "k": k}


def lrc(k):
    return {"family": "lrc", "k": k, "groups": 2, "globals": 2}


def in_order(n):
    return {"vertices": list(range(n))}


@pytest.mark.parametrize(
    ("topology", "code", "keys", "expected"),
    [
        ("complete:3", COPIES, {}, 1.801e-10),
        ("complete:9", rs(9, 6), {}, 1.658e-12),
        ("complete:16", lrc(12), {}, 3.317e-12),
        ("complete:14", rs(14, 10), {}, 1.803e-15),
        ("complete:14", {"family": "clay", "n": 14, "k": 10, "d": 13}, {}, 1.803e-15),
        ("complete:14", rs(14, 10), {"concurrent": "shared"}, 4.328e-14),
        ("racks:7,2", rs(14, 10), {"rack": RACKS}, 2.029e-9),
        (in_racks(*"aaaabbbbcccddd"), rs(14, 10), {"rack": RACKS}, 8.997e-6),
        ("complete:20", rs(20, 17), {"disk": (0.00405, 6.5)}, 2.940e-11),
        ("complete:9", rs(9, 6), {"disk": (2, 0.02 * DAYS)}, 0.04534),
        ("complete:9", rs(9, 6), {"disk": (1, 0.02 * DAYS), "concurrent": "shared"}, 0.01995),
    ],
)
def test_reference_values(topology, code, keys, expected):
    found = meshmend.durability(scenario(topology, code, **{"disk": DISKS} | keys))
    assert found.losses_per_year == pytest.approx(expected, rel=1e-3, abs=0)
    assert found.stripe_losses_per_year == pytest.approx(expected, rel=1e-3, abs=0)
    assert found.annual_loss_probability == pytest.approx(-math.expm1(-expected), rel=1e-3, abs=0)
    assert 10**-found.nines == pytest.approx(found.annual_loss_probability, rel=1e-9, abs=0)


def test_the_causes_are_those_of_the_closed_form():
    found = meshmend.durability(scenario("racks:7,2", rs(14, 10), disk=DISKS, rack=RACKS))
    disk, rack = (afr * days / DAYS for afr, days in (DISKS, RACKS))
    # Two racks take four nodes. Any of the three failures may be the last.
    expected = {
        "two racks and one disk": 21 * 10 * rack * (rack * DISKS[0] + 2 * disk * RACKS[0]),
        "three racks": 35 * 3 * rack**2 * RACKS[0],
    }
    leading = {cause.label: cause.losses_per_year for cause in found.causes[:2]}
    assert leading == pytest.approx(expected, rel=2e-3, abs=0)
    assert found.causes[0].failures == {"rack": 2, "disk": 1}
    assert sum(cause.share for cause in found.causes) == pytest.approx(1, abs=1e-5)


def test_a_domain_that_is_not_survived_counts_once_however_many_stripes_it_holds():
    table = scenario("racks:3,6", rs(14, 10), {"spread": "racks"}, stripes=50, rack=RACKS)
    found = meshmend.durability(table)
    assert (found.survives, found.causes[0].label) == ("host", "one rack")
    assert found.losses_per_year == pytest.approx(3 * RACKS[0])
    assert found.stripe_losses_per_year == pytest.approx(2 * RACKS[0])  # 5, 5 and 4 nodes


def test_stripes_on_the_same_disks_are_lost_together_and_others_apart():
    one, same, apart = (
        meshmend.durability(scenario(topology, COPIES, stripes=stripes, disk=DISKS))
        for topology, stripes in (("complete:3", 1), ("complete:3", 40), ("star:900", 5))
    )
    assert same.losses_per_year == one.losses_per_year
    assert apart.losses_per_year == pytest.approx(5 * one.losses_per_year, rel=1e-3, abs=0)


def random_cluster(seed):
    draw = random.Random(seed)
    code = draw.choice([COPIES, rs(4, 2), rs(5, 3), rs(6, 3), lrc(4)])
    racks = sorted(draw.choices(range(6), k=draw.randint(4, 6)))
    topology = in_racks(*racks, sites=[rack // 2 for rack in racks], disks=2)
    kinds = draw.sample(["disk", "host", "rack", "site"], draw.randint(1, 3))
    rates = {kind: (10 ** draw.uniform(-3, 0), draw.randint(1, 20)) for kind in kinds}
    placement = {"spread": draw.choice(["hosts", "racks", "sites"])}
    stripes = draw.choice([1, 3, 12])
    policy = draw.choice(["independent", "shared"]) if stripes == 1 else "independent"
    return scenario(topology, code, placement, stripes=stripes, concurrent=policy, **rates)


@pytest.mark.parametrize("seed", range(11, 27))
def test_small_clusters_agree_with_the_sum_over_all_their_states(seed):
    table = random_cluster(seed)
    found = meshmend.durability(table)
    assert found.relative_error < 0.02
    slack = 2e-3 + 4 * found.relative_error
    assert found.losses_per_year == pytest.approx(summed(table), rel=slack, abs=0)


def test_shared_repairs_of_many_stripes_give_an_upper_bound():
    table = scenario("complete:8", rs(4, 2), stripes=12, concurrent="shared", disk=(0.1, 30))
    found = meshmend.durability(table)
    assert found.upper_bound
    assert 1 <= found.losses_per_year / summed(table) < 2


@pytest.mark.parametrize(
    "table",
    [
        scenario("complete:9", rs(9, 6), disk=(2, 25)),
        scenario(in_racks(*"abcdeabcde"), lrc(6), in_order(10), disk=(2, 15), rack=(0.5, 40)),
        scenario(
            {"source": "racks:6,2", "disks": 2},
            rs(5, 3),
            {"spread": "racks"},
            stripes=60,
            disk=(0.6, 10),
            host=(0.2, 15),
            rack=(0.2, 20),
        ),
    ],
    ids=["disks", "racks", "overlapping stripes"],
)
def test_a_simulation_agrees_at_high_rates(table):
    expected, error = simulated(table, losses=2500)
    found = meshmend.durability(table)
    slack = 3 * math.hypot(error, found.relative_error)
    assert found.losses_per_year == pytest.approx(expected, rel=slack)
    if found.stripes > 1:  # so the correction is what makes them agree
        assert found.stripes * found.stripe_losses_per_year > 2 * expected


def test_an_lrc_with_too_many_groups_to_count_is_sampled(monkeypatch):
    monkeypatch.setattr(patterns, "_DRAWS", 150)
    code = {"family": "lrc", "k": 48, "groups": 8, "globals": 1}
    found = meshmend.durability(scenario("complete:57", code, disk=(0.02, 1)))
    # Three disks are fatal if they are all among one group's seven and the global parity.
    expected = 8 * math.comb(8, 3) * 3 * 0.02 * (0.02 / DAYS) ** 2
    assert found.losses_per_year == pytest.approx(expected, rel=0.05)
    assert any("sampled" in line for line in found.assumptions)
