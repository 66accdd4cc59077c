"""Where a lost node may be rebuilt."""

from tests.emulator.placement.support import LRC, TAMO_BARG, cluster, placed, rs


def test_a_random_placement_allows_every_disk_of_the_hosts_that_hold_nothing():
    done = placed(cluster([[2] * 5]), rs(4, 2), 1)
    hosts = done.domains("host")[0]
    (spare,) = set(done.placement.names) - set(hosts)
    assert done.homes([0], {hosts[0]}) == {(spare, 0), (spare, 1)}
    assert done.homes([0], {(hosts[0], 0)}) == {(spare, 0), (spare, 1), (hosts[0], 1)}
    assert done.homes([0], {hosts[0], spare}) == set()
    assert 'spread = "hosts"' in done.rules.why_none(*done.asking([0], {hosts[0], spare}))


def test_a_host_is_shared_only_when_no_other_is_left():
    done = placed(cluster([[2] * 4]), rs(3, 2), 1, spread="hosts")
    hosts = done.domains("host")[0]
    (spare,) = set(done.placement.names) - set(hosts)
    assert done.homes([0], {hosts[0]}, "host") == {spare}
    assert done.homes([0], {hosts[0], spare}) == {(hosts[1], 1), (hosts[2], 1)}


def test_only_the_cap_binds_so_a_node_may_leave_its_rack():
    done = placed(cluster([[2] * 4] * 4), rs(5, 3), 1, spread="racks")
    racks = done.domains("rack")[0]
    alone = [node for node, rack in enumerate(racks) if racks.count(rack) == 1]
    dead = {done.domains("host")[0][alone[0]]}
    assert done.homes(alone[:1], dead, "rack") == {racks[node] for node in alone}


def test_the_cap_rises_when_a_rack_is_gone_unless_survive_forbids_it():
    for survive, count in [(None, 2), ("rack", 0)]:
        done = placed(cluster([[2] * 4] * 3), rs(6, 4), 1, spread="racks", survive=survive)
        racks = done.domains("rack")[0]
        lost = [node for node, rack in enumerate(racks) if rack == "r0"]
        assert len(done.homes(lost, {"r0"}, "rack")) == count
    assert "loss of one rack would lose data" in done.rules.why_none(*done.asking(lost, {"r0"}))


def test_a_full_rack_takes_no_more():
    done = placed(cluster([[1, 1], [1] * 4]), rs(4, 2), 1, spread="racks")
    lost = [done.domains("host")[0].index("r0h0")]
    assert done.homes(lost, {"r0h0"}) == set()
    assert "holds 2 of the stripe's nodes" in done.rules.why_none(*done.asking(lost, {"r0h0"}))


def test_racks_that_were_uneven_from_the_start_keep_their_first_cap():
    done = placed(cluster([[1], [1] * 6]), rs(5, 3), 1, spread="racks")
    node = done.domains("rack")[0].index("r1")
    assert len(done.homes([node], {done.domains("host")[0][node]})) == 2


def test_a_node_stays_with_its_group_while_there_is_room():
    done = placed(cluster([[1] * 5] * 5), LRC, 1, local="rack", spread="racks")
    racks, hosts = done.domains("rack")[0], done.domains("host")[0]
    (spare,) = {f"{racks[0]}h{h}" for h in range(5)} - set(hosts)
    assert done.homes([0], {hosts[0]}, "host") == {spare}
    elsewhere = {f"r{r}" for r in range(5)} - {racks[0], racks[3]}
    assert done.homes([0], {hosts[0], spare}, "rack") == elsewhere


def test_a_lost_group_moves_to_a_rack_that_holds_no_other_and_has_room():
    done = placed(cluster([[1] * 6] * 4 + [[1] * 2]), TAMO_BARG, 1, local="rack", survive="host")
    racks = done.domains("rack")[0]
    assert done.homes([0, 1, 2], {racks[0]}, "rack") == {"r0", "r1", "r2", "r3"} - set(racks)
