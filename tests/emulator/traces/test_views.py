import re
from contextlib import contextmanager
from functools import reduce
from itertools import product
from operator import xor

import pytest

from meshmend.codes import make_code
from meshmend.emulator.common import terminal
from meshmend.emulator.traces import reader
from tests.traced_runs import SCENARIOS, TREE, cli, document, lines_of, run_cooperative, traced


def ends(line):
    return {line.get("from"), line.get("to")}


@pytest.mark.parametrize(
    ("filters", "meets"),
    [
        ("--event store --event end", lambda line: line["event"] in ("store", "end")),
        ("--strategy rank", lambda line: line.get("strategy") == "rank"),
        ("--operation 0 --stripe 2", lambda x: (x.get("operation"), x.get("stripe")) == (0, 2)),
        ("--since 2ms --until 3.5ms", lambda line: 2e6 <= line["t_ns"] <= 3.5e6),
        ("--vertex 1 --event send", lambda line: line["event"] == "send" and "1" in ends(line)),
        ("--link 1 0 --event deliver", lambda x: x["event"] == "deliver" and ends(x) == {"0", "1"}),
    ],
)
def test_filters_list_just_the_lines_that_meet_them(filters, meets, runs, capsys):
    expected = list(filter(meets, lines_of(runs["stripes"])))
    assert expected
    assert document(capsys, runs["stripes"], *filters.split())["lines"] == expected
    assert cli(capsys, "trace", runs["stripes"], *filters.split())[1].count("\n") == len(expected)


def test_a_link_filter_finds_its_faults_and_plans_too(runs, capsys):
    found = document(capsys, runs["cut"], "--link", "2", "1")["lines"]
    assert {line["event"] for line in found} >= {"link", "plan", "fault", "port", "trouble", "drop"}


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_line_can_be_read(name, runs, capsys):
    out = cli(capsys, "trace", runs[name], "--since", "0")[1]
    lines = lines_of(runs[name])
    assert all(f" {x['event']}" in text for x, text in zip(lines, out.splitlines(), strict=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vertex 77", "no vertex '77'"),
        ("--event sent", "did you mean 'send'?"),
        ("--strategy rank", "no strategy 'rank'"),
        ("--link 0 6", "no link joins '0' and '6'"),
        ("--since 5", "--since: '5' has no unit"),
        ("--since 5ms --until 1ms", "swap them"),
        ("--plan --critical-path", "separate views"),
        ("--critical-path --vertex 1", "--vertex does not apply"),
        ("--compare nowhere", "nowhere is missing"),
    ],
)
def test_a_slip_is_refused(arguments, message, runs, capsys):
    status, out, err = cli(capsys, "trace", runs["plain"], *arguments.split())
    assert (status, out) == (2, "")
    assert message in err


def test_an_empty_answer_is_a_document_and_a_warning(runs, capsys):
    found = document(capsys, runs["plain"], "--operation", "4")
    assert (found["lines"], found["warnings"]) == ([], ["no line meets all the filters"])


def test_names_cannot_drive_the_terminal(runs, tmp_path, capsys):
    text = (runs["cut"] / "trace.jsonl").read_text().replace('"2"', '"[red]\\u001b[2J"')
    (tmp_path / "trace.jsonl").write_text(text)
    for view in ([], ["--since", "0"], ["--plan"], ["--critical-path"], ["--compare", runs["cut"]]):
        out = cli(capsys, "trace", tmp_path, *view)[1]
        assert "\x1b" not in out
        assert "[red]\\x1b[2J" in out


def test_two_runs_compare_by_strategy(runs, tmp_path, capsys):
    traced(TREE, tmp_path, data__size="600 KB", repair__strategy=["ip", "rank"])
    found = document(capsys, runs["plain"], "--compare", tmp_path)
    (pair,) = found["pairs"]
    assert found["settings"]["data.size"] == ["300 KB", "600 KB"]
    assert found["unpaired"] == [[["af", 0]], [["rank", 0]]]
    assert pair["figures"]["payload_bytes"] == [24 * 10_000, 24 * 20_000]
    out = cli(capsys, "trace", runs["plain"], "--compare", tmp_path)[1]
    assert re.search(r"payload_bytes .* \+100.0%", out)


def test_runs_with_no_strategy_in_common_compare_in_order(tmp_path, capsys):
    for strategy in ("af", "ip"):
        traced(TREE, tmp_path / strategy, repair__strategy=strategy)
    (pair,) = document(capsys, tmp_path / "af", "--compare", tmp_path / "ip")["pairs"]
    assert pair["figures"]["symbols"] == [30, 24]
    assert pair["links"] == [
        {"from": name, "to": "0", "payload_bytes": [90_000, 60_000]} for name in "12"
    ]


def times(a, b):
    """By shifts and the polynomial, as one would on paper."""
    return b and (a * (b & 1)) ^ times((a << 1) ^ (0x11D * (a >> 7)), b >> 1)


def apply(matrix, column):
    return [
        reduce(xor, (times(int(a), b) for a, b in zip(row, column, strict=True))) for row in matrix
    ]


@pytest.mark.parametrize("strategy", ["af", "ip"])
def test_the_printed_plan_is_enough_to_repair_a_codeword_by_hand(strategy, runs, capsys):
    code = make_code(**TREE["code"])
    stored = [apply(rows, range(100, 100 + code.M)) for rows in code.generators]
    out = cli(capsys, "trace", runs["plain"], "--plan", "--strategy", strategy)[1]
    assert "0x11D" in out
    outputs = {}
    for text in reversed(out.split("  step ")[1:]):
        step, _at, vertex = text.split()[:3]
        matrices = {
            name: [bytes.fromhex(row) for row in rows.splitlines()]
            for name, rows in re.findall(r"^    (local|combine)((?: +[0-9a-f ]+\n)+)", text, re.M)
        }
        column = [byte for child in re.findall(r"\(step (\d+)\)", text) for byte in outputs[child]]
        column += apply(matrices.get("local", []), stored[int(vertex)])
        outputs[step] = apply(matrices["combine"], column) if "combine" in matrices else column
    assert outputs["0"] == stored[0]


def test_a_plan_that_is_a_graph_shows_where_each_step_leads(runs, tmp_path, capsys):
    out = cli(capsys, "trace", runs["two operations"], "--plan", "--strategy", "ip")[1]
    assert "also node 1 for 1" in out
    assert re.search(r"at 0 hands 2 rows to later steps here", out)
    assert re.search(r"at 0 sends 1 row to 1\n +input +2 from 0 .*\n +output +row 1 of its", out)
    assert "at 1 stores 1 row as node 1" in out

    run_cooperative(tmp_path)
    out = cli(capsys, "trace", tmp_path / "run", "--plan")[1]
    sends = re.findall(r"at (.) sends 1 row to (.)", out)
    assert sorted(sends) == [("0", "1"), ("1", "0"), *product("234", "01")]


def test_a_plan_names_the_band_of_each_flow(runs, capsys):
    out = cli(capsys, "trace", runs["bands"], "--plan", "--strategy", "ip")[1]
    # 0.6 of two rows of 40,000 is one row and a fifth of the other.
    assert "8,000 codewords (those from 0 to 7999, lost rows: 0, 1)" in out
    assert "32,000 codewords (those from 8000 to 39999, lost rows: 0)" in out


def test_a_vertex_filter_finds_every_vertex_that_lost_data(runs, capsys):
    assert document(capsys, runs["joint"], "--vertex", "2", "--event", "start")["lines"]


def test_busy_and_limit_lines_say_what_and_how_long(runs, capsys):
    out = cli(capsys, "trace", runs["plain"], "--event", "busy", "--link", "1", "3")[1]
    assert re.findall(r"link (. → .) worked for", out) == ["1 → 3", "3 → 1"] * 2
    out = cli(capsys, "trace", runs["stripes"], "--event", "limit")[1]
    assert "repair.in_flight = 2 at vertex 0 was reached for" in out


def test_the_summary_has_the_runs_bottleneck_and_says_who_rebuilt_a_node(tmp_path, capsys):
    result = traced(SCENARIOS["two operations"], tmp_path, topology__bandwidth="1 Mbit/s")
    out = cli(capsys, "trace", tmp_path)[1]
    assert f"af, operation 0, bottleneck: {result.operations[0].bottleneck.in_words()}\n" in out
    assert "ip, operation 1: operation 0 rebuilt nodes for it" in out
    assert (
        result.operations[0].bottleneck.in_words()
        in cli(capsys, "trace", tmp_path, "--compare", tmp_path)[1]
    )


@pytest.mark.parametrize("view", [[], ["--critical-path"], ["--perfetto", "p.json"]])
def test_a_bar_follows_the_reading_of_a_long_trace(view, runs, tmp_path, capsys, monkeypatch):
    bars = []

    @contextmanager
    def bar(_label, total, *, shown):
        bars.append((total, shown, steps := []))
        yield steps.append

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(terminal, "progress", bar)
    monkeypatch.setattr(reader, "_LONG_BYTES", 1000)
    monkeypatch.setattr(reader, "_LINES_PER_ADVANCE", 10)
    assert cli(capsys, "trace", runs["plain"], *view)[0] == 0
    ((total, shown, steps),) = bars
    assert shown
    assert 0.95 * total < sum(steps) <= total
