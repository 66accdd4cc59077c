import pytest

from meshmend.errors import InputError
from tests.topology_loading import MS, contents, counts, figures, warned

SAME_LINKS = {
    "clean": "from,to,bandwidth,latency\nNew York,b,1500 Mbit/s,2.5 ms\nb,c,100 Mbit/s,4 ms\n",
    "spreadsheet": "\ufeffOur links, 2026;;;\r\n;;;\r\nSource;Target;Speed [Mbit/s];Delay (ms)\r\n"
    "New York;b;1.500;2,5\r\n;;;\r\n b ;c;100;4,0\r\n;;;\r\nTotal;;1.600;\r\n",
    "declared separator": "sep=;\nVon;Nach;Gbps;ms\nNew York;b;1,5;2,5\nb;c;0,1;4\n",
    "quoted numbers": 'src,dst,bw_mbps,rtt_ms\n"New York",b,"1,500.0",5\nb,c,100,8\n',
    "pandas": ",latencyUs,target,source,capacity\n0,2500,b,New York,1.5e9\n1,4000,c,b,1e8\n",
    "margin": ",,\n,Node A,Node B,Length (km),Speed\n,New York,b,500,1.5G\n,b,c,800,100M\n",
    "units row": "from,to,speed,delay\n,,Gbit/s,ms\nNew\u00a0York,b,1.5,2.5\nb,c,0.1,4\n",
    "own words": "Von,Nach,A,B,C\n-,-,Gbit/s,ms,kg\nNew York,b,1.5,2.5,1\nb,c,0.1,4,1\n",
    "tabs": "New York\tb\t1.5 Gbit/s\t2.5 ms\nb\tc\t100 Mbit/s\t4 ms\n",
    "typed": '# net\n"New York"  b 1.5 Gbit/s 2.5 ms # leased\n\n  b -- c 100Mbps 4ms\n',
    "header in a comment": '# src dst Mbps ms\n"New York" b 1500 2,5\nb c 100 4\n',
    "assignments": '"New York" b bw=1.5Gbps delay=2.5ms\nb c delay=4ms bw=100Mbps\n',
}


@pytest.mark.parametrize("style", SAME_LINKS)
def test_an_edge_table_reads_the_same_however_it_is_saved(read, style):
    topology = read(SAME_LINKS[style])
    assert counts(topology) == (3, 2, 1)
    assert figures(topology, "New York", "b") == (1.5e9, 2.5 * MS)
    assert figures(topology, "c", "b") == (1e8, 4 * MS)


SAME_MATRIX = {
    "clean": "From/to,a,b,c\na,0,1.5,\nb,2,0,3\nc,,3,0\n",
    "spreadsheet": "\ufeffMeasured in May;;;\n\n;a;b;c\na;-;1,5;n/a\n;;;\nb;2;-;3\nc;n/a;3;-\n",
    "round trip": "RTT (us),a,b,c\nc,0,6000,0\na,10,3000,0\nb,4000,10,6000\n",
    "unit in the title": "One-way latency in s\n,a,b,c\na,,0.0015\nb,0.002,,0.003\nc\n",
    "totals": ",A,B,C,Notes\na,0,1.5,,ok\nb,2,0,3,ok\nc,,3,0\nTotal,2,4.5,3\n",
    "tabs and a footer": "\ta\tb\tc\na\t\t1.5\nb\t2\t\t3\nc\t\t3\nSource: our lab\n",
    "units row": ",a,b,c\n,ms,us,ms\na,0,1500,\nb,2,0,3\nc,,3000,0\n",
    "a row without units": ",a,b,c\n,-,-,-\na,0,1.5,\nb,2,0,3\nc,,3,0\n",
    "no corner": "a b c\na 0 1.5ms -\nb 2ms 0 3ms\nc - 3ms 0\n",
    "no row names": "a,b,c\n0,1.5,inf\n2,0,3\ninf,3,0\n",
}


@pytest.mark.parametrize("style", SAME_MATRIX)
def test_a_matrix_reads_the_same_however_it_is_saved(read, style):
    links = read(SAME_MATRIX[style]).network.directed_links()
    milliseconds = {a + b: link.latency_ns / MS for (a, b), link in links.items()}
    assert milliseconds == {"ab": 1.5, "ba": 2, "bc": 3, "cb": 3}


def test_a_cost_of_zero_is_a_link_whatever_its_unit(read):
    assert counts(read("cost per GB,a,b,c\na,0,0,2\nb,0,0,\nc,2,,0\n")) == (3, 2, 1)


def test_keys_settle_what_a_matrix_holds(read):
    text = SAME_MATRIX["clean"]
    assert all(warned(read(text), f"topology.{key}") for key in ("matrix", "round_trip"))
    settled = read(text, matrix="latency", latency_unit="us", round_trip=True)
    assert figures(settled, "a", "b") == (1e9, 750)
    assert not warned(settled, "is read as")
    assert figures(read(text, matrix="bandwidth", bandwidth_unit="GB/s"), "b", "a") == (16e9, MS)


def test_a_matrix_of_zeros_and_ones_only_marks_links(read):
    topology = read("0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", latency="7 ms")
    assert contents(topology) == contents(read("0 1\n1 2\n2 3\n", latency="7 ms"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1,2\n1,2,5\n2,0,3\n", {"0", "1", "2"}),
        ("a,b\nb,c\n", {"a", "b", "c"}),
        ("src dst\ndst x\n", {"src", "dst", "x"}),
        ("node1 node2\nnode2 node3\n", {"node1", "node2", "node3"}),
        ("rack 1,rack 2\nrack 2,rack 3\n", {"rack 1", "rack 2", "rack 3"}),
        ("Oslo,+NO1 Paris2 7\nParis2 Oslo,+NO1 7\n", {"Oslo,+NO1", "Paris2"}),
        ("007\t1.10\n1.10 1.1\n", {"007", "1.10", "1.1"}),
        ("1|2|-1\n2|3|0\n", {"1", "2", "3"}),
        ("NA,None\nNone,=1+1\n", {"NA", "None", "=1+1"}),
    ],
)
def test_names_are_never_taken_for_headers_or_numbers(read, text, expected):
    assert set(read(text).network.vertices) == expected


def test_one_name_in_two_spellings_is_merged_or_reported(read):
    assert counts(read("Z\u00fcrich,a\nZu\u0308rich,b\n")) == (3, 2, 1)
    assert warned(read("1,2\n2.0,3\n"), "'2' and '2.0' are separate vertices")
    assert warned(read("Oslo,a\nOSLO,a\n"), "'OSLO' and 'Oslo' are separate vertices")


def test_an_unnamed_column_is_unused_until_a_key_says_what_it_is(read):
    text = "a b 8\nb c 6\n"
    assert figures(read(text), "a", "b") == (1e9, MS)
    assert warned(read(text), "'column 3' are not used")
    assert figures(read(text, latency_unit="us"), "a", "b") == (1e9, 8000)
    assert figures(read(text, bandwidth_column=3, bandwidth_unit="Gbit/s"), "a", "b") == (8e9, MS)
    assert read(text, cost_column=3, cost_unit="GB").network.links["a"]["b"].cost == 8e-9


def test_a_header_in_unknown_words_is_reported_and_settled(read):
    text = "Von;Nach\na;b\nb;c\n"
    assert warned(read(text), "topology.header")
    assert counts(read(text, header=True)) == (3, 2, 1)


def test_an_ambiguous_number_is_reported_and_settled(read):
    text = "from;to;latency (us)\na;b;1.250\n"
    assert warned(read(text), "'1.250' is ambiguous")
    assert figures(read(text, decimal=","), "a", "b")[1] == 1_250_000
    assert figures(read(text, decimal="."), "a", "b")[1] == 1_250


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a b\n\nc\n", "line 3: 'c' is not a link"),
        ("a b\nNew York Boston\n", "line 2: .*quote names"),
        ("from,to\n", "empty"),
        ("from,delay,cost\na,1,2\n", "'delay' is not a column of names"),
        ("a,b,c,name\n0,1,2,a\n1,0,4,b\n2,3,0,c\n", "looks like a matrix"),
        ("from,to\n,b\nb,c\n", "line 2: .*not a link"),
        ("Date: 2026-01-05\na b\nb c\n", "'Date:' on line 1"),
        ("from,to,delay\na,,1\nb,c,1\n", "line 2: .*not a link"),
        ("from,to,delay\na,b,1,5\n", "line 2: 4 cells stand under 3 headings"),
        ("from,to,delay\na,b,NaN\n", "line 2: .*not a number"),
        ("from,to,delay\na,b,1\nb,c,#REF!\n", "line 3: .*not a number"),
        ('from,to\n"a,b\nb,c\n', "line 2: a quote runs on"),
        (",a,b\na,0,-1\nb,1,0\n", "line 2: .*not a number"),
        (",a,b\na,0,1,2\nb,1,0\n", "line 2: .*3 figures for 2 columns"),
        (",a,b\na,0,1\nb,1,0\nb,2,0\n", "line 4: 'b' is repeated"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def edges(topology):
    return " ".join(f"{a}-{b}" for a, b in topology.network.edges())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1\n0 2\n1 3\n", "0-1 0-2 1-3"),
        ("1 2\n1 3\n2 4\n", "1-2 1-3 2-4"),
        ("0,1\n0,2\n1,3\n", "0-1 0-2 1-3"),
        ("0 1\n1\t2\n2\t3\n3\t4\n4\t5\n", "0-1 1-2 2-3 3-4 4-5"),
        ("0 1 6\n0 2 7\n1 3 2\n1 4 6\n", "0-1 0-2 1-3 1-4"),
        ("1 2 3\n2 3 4\n3 1 5\n", "1-2 1-3 2-3"),
        ("0 1\n0 2\n3 0\n", "0-1 0-2 0-3"),
        ("0 1\n2 0\n", "0-1 0-2"),
        ("x 1\n0 1\n2 0\n", "0-1 0-2 1-x"),
        ("a b\na 0\nb 1\n", "0-a 1-b a-b"),
        ("node1 node2\nnode3 node4\n", "node1-node2 node3-node4"),
        ("a,b,fiber,leased\nc,d,fiber,own\n", "a-b c-d"),
        ("a b\nc d\n0 1\n1 0\n", "0-1 a-b c-d"),
        ("```csv\n0,1\n1,2\n```\n", "0-1 1-2"),
        (",2.5,0\n2.5,,4\n0,4,\n", "0-1 1-2"),
        ("u,v\nOslo,Bern\n", "Bern-Oslo"),
        (",u,v\n0,a,b\n1,a,c\n", "a-b a-c"),
        ("100,107,114\n0,5,0\n5,0,7\n0,7,0\n", "100-107 107-114"),
        (",Oslo,Summit\nOslo,0,5\nSummit\n", "Oslo-Summit"),
        ("a b {}\n1 2 {}\n", "1-2 a-b"),
        ("(0, 0) (0, 1) {}\n", "(0, 0)-(0, 1)"),
        ("source,target,weight\nsource,a,3\na,target,4\n", "a-source a-target"),
        # Square, with a zero diagonal.
        ("- 5 7\n5 - -\n7 - -\n", "0-1 0-2"),
        ("0 7\n7 0\n", "0-1"),
        ("0 10 20\n11 0 0\n21 0 0\n", "0-1 0-2"),
        ("0,1,2\n0,5,0\n5,0,7\n0,7,0\n", "0-1 1-2"),
        (",start,end\nstart,0,4\nend,4,0\n", "end-start"),
    ],
)
def test_no_line_of_the_data_is_dropped(read, text, expected):
    topology = read(text)
    assert edges(topology) == expected
    assert not warned(topology, "skipped")


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        ("Links of our lab\n0 1\n1 2\n", "line 1, 'Links of our lab'"),
        ("Author,Jane\nfrom,to,delay\n0,1,3\n1,2,3\n", "line 1, 'Author Jane'"),
        ("Exported,2026-01-05\nfrom,to\n0,1\n1,2\n", "line 1, 'Exported 2026-01-05'"),
        ("from,to\n0,1\nfrom,to\n1,2\n", "line 3, 'from to'"),
        ("Lab\n0,1,5\n1,2,5\nTotal,,10\n", "line 1, 'Lab'; line 4, 'Total 10'"),
        ("Latency in ms\n0 4 0\n4 0 3\n0 3 0\n", "line 1, 'Latency in ms'"),
        ("3\n0 1 0\n1 0 1\n0 1 0\n", "line 1, '3'"),
        ("0,1,0\n1,0,1\n0,1,0\nSource: our lab\n", "line 4, 'Source: our lab'"),
        ("Date,2026-01-05\n0,1\n1,2\n", "line 1, 'Date 2026-01-05'"),
        ("Version,2\nsite1,site2,ms\n0,1,3\n1,2,3\n", "line 1, 'Version 2'"),
        ("Lab\n,0,1,2\n0,,4\n1,4,,3\n2,,3\n", "line 1, 'Lab'"),
    ],
)
def test_what_is_skipped_is_named(read, text, skipped):
    assert edges(read(text)) == "0-1 1-2"
    assert warned(read(text), skipped)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\nfrom,to\na,b\n",
        "x,y,4\nfrom,to,delay\na,b,3\n",
        "a b\nb,c\nc,d\n",
        ",1\n0,2\n1,3\n",
        "#REF!,1\n0,2\n1,3\n",
        "7 8\n1,2\n2,3\n",
        "New York Boston\na b\nb c\n",
    ],
)
def test_a_line_that_looks_like_the_data_is_never_a_title(read, text):
    with pytest.raises(InputError, match="line 1: "):
        read(text)


@pytest.mark.parametrize(
    ("text", "as_matrix", "as_links"),
    [
        ("u,v\n0,1\n2,0\n", "u-v", "0-1 0-2"),
        ("hub,1,2\n1,0,5\n2,5,0\n", "1-2", "0-1 1-hub 2-5"),
        ("hub 1 2\n1 2 5\n2 3 4\n", "1-2", "1-2 1-hub 2-3"),
    ],
)
def test_a_table_with_two_readings_is_refused_until_the_format_is_set(
    read, text, as_matrix, as_links
):
    with pytest.raises(InputError, match=r'topology.format to "matrix" or "edges"'):
        read(text)
    assert edges(read(text, format="matrix")) == as_matrix
    assert edges(read(text, format="edges")) == as_links


def test_the_format_makes_links_of_a_square_table(read):
    text = "0,1,5\n2,0,7\n1,3,0\n"
    assert warned(read(text), 'topology.format = "edges"')
    assert edges(read(text, format="edges")) == "0-1 0-2 1-3"


def test_the_format_makes_a_matrix_of_a_square_table_whose_diagonal_is_not_zero(read):
    text = "0.1 5 0\n5 0.2 7\n0 7 0.1\n"
    assert warned(read(text), 'topology.format = "matrix"')
    assert edges(read(text, format="matrix")) == "0-1 1-2"


def test_a_title_does_not_make_blanks_separate_the_cells_of_a_short_table(read):
    assert edges(read("Our links\nfrom\tto\nNew York\tParis\n")) == "New York-Paris"


def test_a_first_line_that_may_count_the_rest_is_reported_and_settled(read):
    text = "4 3\n0 1\n1 2\n2 3\n"
    assert warned(read(text), "line 1 is read as a link")
    assert edges(read(text, header=True)) == "0-1 1-2 2-3"
