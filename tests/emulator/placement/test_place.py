"""The first placement, read as a table."""

import random

import numpy as np
import pytest

from meshmend.codes import custom_code, make_code
from meshmend.emulator.placement import errors
from meshmend.emulator.placement.survival import survives
from meshmend.errors import InputError
from meshmend.nodes.network import Vertex
from tests.emulator.placement.support import (
    LRC,
    LRC_GROUPS,
    TAMO_BARG,
    TAMO_BARG_GROUPS,
    cluster,
    placed,
    rs,
    star,
)


@pytest.mark.parametrize(
    ("racks", "n", "spread", "shapes"),
    [
        ([[4] * 3] * 3, 7, "racks", {"rack": (2, 2, 3), "host": (1,) * 7}),
        ([[4] * 2] * 2, 9, "racks", {"rack": (4, 5), "host": (2, 2, 2, 3)}),
        ([[4] * 3], 7, "hosts", {"host": (2, 2, 3)}),
        ([[1, 4, 4]], 8, "hosts", {"host": (1, 3, 4)}),
        ([[4] * 2] * 4, 8, "sites", {"site": (4, 4), "rack": (2,) * 4, "host": (1,) * 8}),
        ([[4], [4, 4], [4, 4]], 5, "racks", {"rack": (1, 2, 2), "host": (1,) * 5}),
        ([[4] * 4] * 2, 7, "random", {"host": (1,) * 7}),
    ],
)
def test_a_spread_is_even_at_its_level_and_below(racks, n, spread, shapes):
    done = placed(cluster(racks, sites=2), rs(n, 2), spread=spread)
    for level, shape in (shapes | {"disk": (1,) * n}).items():
        assert done.shapes(level) == {shape}


@pytest.mark.parametrize("spread", ["random", "hosts", "racks", "sites"])
def test_disks_fill_evenly_on_unequal_hosts(spread):
    racks = [[2, 4, 8], [2, 4, 8, 8], [4, 4], [2, 2, 8], [8, 8], [4, 4, 4], [6, 6], [2, 8]]
    totals = placed(cluster(racks, sites=4), rs(3, 2), 10_000, spread=spread).totals("disk")
    disks = sum(map(sum, racks))
    assert len(totals) == disks
    assert list(totals.values()) == pytest.approx([30_000 / disks] * disks, rel=0.13)


@pytest.mark.parametrize("keys", [{"spread": "hosts"}, {"vertices": ("r0h0", "r0h1") * 2}])
def test_a_disk_shares_stripes_with_every_other(keys):
    rows = placed(cluster([[6, 6]]), rs(4, 2), 300, **keys).domains("disk")
    assert len({disk for row in rows if ("r0h0", 0) in row for disk in row}) == 12


def test_a_listed_host_gives_its_disks_in_order_and_the_others_may_store_later():
    done = placed(cluster([[2, 2, 2]]), rs(3, 2), 1, vertices=("r0h2", "r0h0", "r0h2"))
    assert done.domains("disk") == [[("r0h2", 0), ("r0h0", 0), ("r0h2", 1)]]
    assert done.placement.names == ["r0h2", "r0h0", "r0h1"]


def test_each_local_group_has_a_rack_and_the_global_parities_have_others():
    for row in placed(cluster([[1] * 5] * 5), LRC, local="rack").domains("rack"):
        assert [len({row[node] for node in group}) for group in LRC_GROUPS] == [1, 1]
        assert len(set(row)) == 4


def test_a_group_spreads_over_the_racks_of_its_site():
    done = placed(cluster([[2, 2]] * 9, sites=3), TAMO_BARG, local="site", spread="racks")
    assert (done.shapes("site"), done.shapes("rack")) == ({(3, 3, 3)}, {(1,) * 9})


def test_a_custom_codes_groups_come_from_its_repairs():
    rows = [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1], [1, 1, 0, 0], [0, 0, 1, 1]]
    repairs = [[{h: [[1]] for h in range(i % 2, 6, 2) if h != i}] for i in range(6)]
    code = custom_code(np.array(rows, np.uint8)[:, None], repairs=repairs)
    for row in placed(cluster([[1] * 3] * 4), code, local="rack").domains("rack"):
        assert row[0] == row[2] == row[4] != row[1] == row[3] == row[5]


def test_survive_keeps_apart_the_nodes_that_an_lrc_cannot_lose_together():
    network = cluster([[2] * 4] * 3)
    assert not placed(network, LRC, spread="racks").outlives("rack")
    assert placed(network, LRC, spread="racks", survive="rack").outlives("rack")


def test_survive_outranks_the_spread():
    done = placed(cluster([[9]] * 5, sites=4), rs(10, 7), spread="racks", survive="site")
    assert max(map(max, done.shapes("site"))) == 3


@pytest.mark.parametrize("seed", range(10))
def test_the_hosts_and_disks_of_events_store_data_within_the_rules(seed):
    network = cluster([[3] * 6] * 8)
    wanted = ["r7h5", ("r2h1", 2), "r7h0", "r4h4"]
    for code, keys in [(rs(9, 7), {"spread": "racks"}), (TAMO_BARG, {"local": "rack"})]:
        done = placed(network, code, 1, wanted, seed, survive="rack", **keys)
        assert set(wanted) <= {*done.totals("host"), *done.totals("disk")}
        assert done.shapes("rack") == {(3, 3, 3) if code is TAMO_BARG else (1,) * 7 + (2,)}


def test_two_wanted_disks_of_one_host_take_two_stripes():
    wanted = [("r0h7", 3), ("r0h7", 1)]
    done = placed(cluster([[4] * 40]), rs(3, 2), 2, wanted)
    assert set(wanted) <= done.totals("disk").keys()
    assert done.shapes("host") == {(1, 1, 1)}


ONE_RACK_NAME = star({name: Vertex(rack="r", site=name) for name in "abc"})


@pytest.mark.parametrize(
    ("network", "code", "keys", "message"),
    [
        (cluster([[4] * 3]), rs(6, 4), {}, 'only 3 vertices.* with placement.spread = "hosts"'),
        (cluster([[1] * 3]), rs(7, 4), {"spread": "hosts"}, "3 disks.*topology.disks = 3"),
        (cluster([[1] * 3]), rs(3, 2), {"spread": "sites"}, "there are no sites; give it one"),
        (cluster([[1] * 3]), rs(3, 2), {"survive": "site"}, "no site.*leave out survive"),
        (ONE_RACK_NAME, rs(3, 2), {"spread": "sites"}, "'r' is in the sites 'a' and 'b'"),
        (cluster([[1] * 9]), rs(3, 2), {"local": "rack"}, "rs code has no local groups"),
        (cluster([[1] * 20]), make_code("hitchhiker", n=9, k=6), {"local": "rack"}, "no local"),
        (cluster([[4] * 3] * 4), LRC, {"local": "rack"}, "up to 4 nodes.*too few hosts"),
        (cluster([[1] * 4] * 4), LRC, {"local": "rack", "survive": "rack"}, "a whole group"),
        (cluster([[1] * 5] * 2), LRC, {"survive": "rack"}, "at least 3 racks"),
        (
            cluster([[1] * 5] * 3),
            rs(14, 10),
            {"survive": "rack"},
            "5 in one.*n-k = 4; use at least 4 racks, or n=14 with k=9, or k=10 with n=15",
        ),
        (cluster([[1], [1], [1] * 9]), rs(6, 4), {"survive": "rack"}, "3 racks with room for 2"),
        (cluster([[2, 2]]), rs(3, 2), {"vertices": ("r0h0",) * 3}, "3 times, but has 2 disks"),
        (cluster([[2, 2]]), rs(2, 1), {"among": ("r0h0",) * 2}, "name each vertex once"),
        (
            cluster([[2, 2]]),
            rs(3, 2),
            {"vertices": ("r0h0", "r0h1", "r0h0"), "survive": "host"},
            r"\[0, 2\] in the host 'r0h0'.*at least 3 hosts",
        ),
        (
            cluster([[9], [9]]),
            TAMO_BARG,
            {"vertices": ("r0h0",) * 4 + ("r1h0",) * 5, "local": "rack"},
            r"group \[3, 4, 5\] in 2 racks",
        ),
    ],
)
def test_what_cannot_be_placed_is_refused_with_the_fix(network, code, keys, message):
    with pytest.raises(InputError, match=message):
        placed(network, code, **keys)


def check_random_cluster(seed):
    """Whether the cluster took the data."""
    draw = random.Random(seed)
    racks = [draw.choices([1, 1, 2, 5], k=draw.randint(1, 5)) for _ in range(draw.randint(2, 9))]
    network = cluster(racks, sites=draw.randint(1, 4))
    code, groups = draw.choice([(rs(7, 4), []), (LRC, LRC_GROUPS), (TAMO_BARG, TAMO_BARG_GROUPS)])
    spread = draw.choice(["random", "hosts", "racks", "sites"])
    local = draw.choice([None, "rack", "site"]) if groups else None
    survive = draw.choice([None, "disk", "host", "rack", "site"])
    try:
        done = placed(network, code, 20, seed=seed, spread=spread, local=local, survive=survive)
    except InputError:
        if not groups and survive in ("rack", "site"):
            room = {}
            for host in (vertex for vertex in network.vertices.values() if not vertex.switch):
                domain = getattr(host, survive)
                room[domain] = room.get(domain, 0) + (1 if spread == "random" else host.disks)
            assert sum(min(each, 3) for each in room.values()) < 7
        return False

    def check():
        assert done.shapes("host" if spread == "random" else "disk") == {(1,) * code.n}
        assert all(disk < network.vertices[host].disks for host, disk in done.totals("disk"))
        assert survive is None or done.outlives(survive)
        outlived = [x for x in ("disk", "host", "rack", "site") if done.outlives(x)]
        assert survives(code, network, done.placement) == outlived[-1]

    check()
    for row in done.domains(local) if local else ():
        assert all(len({row[node] for node in group}) == 1 for group in groups)
    for _ in range(3):
        lost = draw.sample(range(code.n), draw.randint(1, 2))
        question = done.asking(lost[:1], {done.domains("disk")[0][node] for node in lost})
        allowed = np.flatnonzero(done.rules.allowed_disks(*question))
        assert bool(done.rules.why_none(*question)) == (not len(allowed))
        if len(allowed):
            disk = draw.choice(allowed)
            assert question[3][disk]
            done.placement.table[0, lost[0]] = done.rules.inventory.host_of[disk]
            done.placement.disks[0, lost[0]] = done.rules.inventory.disk_of[disk]
    check()
    return True


def test_random_clusters_keep_every_rule_also_after_nodes_move():
    assert sum(map(check_random_cluster, range(150))) > 75


@pytest.mark.parametrize(
    ("code", "keys", "error"),
    [
        (rs(9, 6), {}, errors.SmallTopologyError),
        (rs(3, 2), {"among": ("r0h0", "r1h0")}, errors.TooFewHostsError),
        (rs(5, 4), {"survive": "rack"}, errors.NotSurvivedError),
        (make_code("lrc", k=4, groups=2, globals=1), {"local": "rack"}, errors.GroupsDoNotFitError),
        (rs(3, 2), {"spread": "sites"}, errors.PlacementError),
    ],
)
def test_each_cause_of_a_failed_placement_has_its_own_type(code, keys, error):
    with pytest.raises(errors.PlacementError) as raised:
        placed(cluster([[1, 1]] * 4), code, **keys)
    assert raised.type is error
