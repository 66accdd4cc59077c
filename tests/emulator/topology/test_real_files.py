"""Public topology files, which are kept outside the repository."""

import csv
from pathlib import Path

import pytest

from meshmend.emulator.topology.load import inline_settings, load_topology
from meshmend.errors import InputError
from tests.topology_loading import MS, contents, counts, figures, load, warned

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "topologies"
if not FOLDER.is_dir():
    pytest.skip("the public topology files are absent", allow_module_level=True)

MANIFEST = list(csv.DictReader((FOLDER / "MANIFEST.tsv").read_text().splitlines(), delimiter="\t"))


def links_of(name):
    return load(FOLDER / name).network.directed_links()


@pytest.mark.parametrize("entry", MANIFEST, ids=lambda entry: entry["file"])
def test_counts_hold_as_published_and_as_windows_saves_it_unnamed(entry, read):
    expected = tuple(int(entry[key]) for key in ("vertices", "edges", "components"))
    topology = load(FOLDER / entry["file"])
    assert counts(topology) == expected
    resaved = (FOLDER / entry["file"]).read_text().replace("\n", " \r\n").encode("utf-16")
    assert counts(read(resaved)) == expected
    inline = load_topology(inline_settings(topology), base=FOLDER, seed=1)
    assert contents(inline) == contents(topology)


def test_zoo_speeds_add_up_or_come_from_labels():
    assert links_of("zoo_Rediris.gml")["Cataluna", "Baleares"].bits_per_second == 777e6
    assert {link.bits_per_second for link in links_of("zoo_Abilene.gml").values()} == {9953.28e6}
    assert warned(load(FOLDER / "zoo_Geant2012.graphml"), "no bandwidth is given for 22 of 61")
    with pytest.raises(InputError, match=r"ambiguous.*'Lebanon#"):
        load(FOLDER / "zoo_Kdl.gml").vertex("Lebanon")


def test_sndlib_capacity_is_what_is_installed():
    rates = sorted(link.bits_per_second for link in links_of("sndlib_abilene.txt").values())
    assert rates == [2480e6] * 2 + [9920e6] * 28
    assert {link.bits_per_second for link in links_of("sndlib_germany50.xml").values()} == {1e9}


def test_coordinates_agree_with_the_lengths_that_topohub_computed():
    published = load("sndlib:germany50").network.directed_links()
    for edge, link in links_of("sndlib_germany50.xml").items():
        assert link.latency_ns == pytest.approx(published[edge].latency_ns, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "switches", "racks", "rates"),
    [
        ("yates_b4.dot", 12, 12, {1e9, 10e9}),
        ("ns3_leaf_spine_128_100G_OS2.txt", 16, 8, {100e9}),
    ],
)
def test_switches_racks_and_rates(name, switches, racks, rates):
    network = load(FOLDER / name).network
    assert sum(vertex.switch for vertex in network.vertices.values()) == switches
    assert len({vertex.rack for vertex in network.vertices.values()} - {None}) == racks
    links = network.directed_links().values()
    assert {(link.bits_per_second, link.cost) for link in links} == {(rate, None) for rate in rates}


def test_shadow_hosts_keep_up_and_down_apart():
    network = load(FOLDER / "shadow_20_node_graph.gml").network
    host = network.vertices["node at 210.4.242.19"]
    assert (host.nic_in, host.nic_out) == (76200 * 1024, 83592 * 1024)
    assert max(link.latency_ns for link in network.directed_links().values()) == 163_384_000


def test_each_direction_keeps_its_own_figure():
    times = links_of("cometbft_aws-latencies.csv")
    assert times["Sydney", "Frankfurt"].latency_ns == 143 * MS
    assert sum(link != times[b, a] for (a, b), link in times.items()) == 2 * 5
    prices = links_of("skyplane_aws_transfer_costs.csv")
    assert sum(link != prices[b, a] for (a, b), link in prices.items()) == 2 * 239
    assert warned(load(FOLDER / "skyplane_aws_transfer_costs.csv"), "from 'internet'")


def test_rocketfuel_latency_is_a_guess_until_keys_settle_it():
    path = FOLDER / "rocketfuel_1221_latencies.intra"
    ends = "Darwin,+Australia1837", "Perth,+Australia4160"
    guessed = load(path)
    settled = load(path, latency_column=3, latency_unit="ms", round_trip=True)
    assert (figures(guessed, *ends)[1], figures(settled, *ends)[1]) == (15 * MS, 7.5 * MS)
    assert warned(guessed, "is read as")
    assert not warned(settled, "is read as")
