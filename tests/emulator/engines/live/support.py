"""Scenarios for live runs, and a run that checks what must hold of every trace."""

import json
from collections import Counter

import meshmend


def scenario(*events, source="complete:6", bandwidth="1 Gbit/s", **tables):
    """The vertex "i" holds coordinate i. With 4 Mbit/s, a repair takes at least 0.2 s."""
    return {
        "topology": {"source": source, "bandwidth": bandwidth, "latency": "1 ms"},
        "code": {"family": "pm-msr", "n": 6, "k": 3, "d": 4},
        "data": {"size": 600_000},
        "placement": {"vertices": list("012345")},
        "repair": {"strategy": "ip", "slice": "8 KiB"},
        "event": list(events or [FAIL]),
    } | tables


def event(kind, where, at=None, **keys):
    place = {"link": list(where)} if kind in ("cut", "heal") else {"node": where}
    return {"kind": kind, **place, **({} if at is None else {"at": at}), **keys}


FAIL = event("fail", "0")


def run_live(scenario, folder):
    """The operations and the trace."""
    result = meshmend.run(scenario, engine="live", out=folder / "run")
    text = (folder / "run" / "trace.jsonl").read_text()
    lines = [json.loads(line) for line in text.splitlines()]
    sent, ended = (
        Counter(
            (line["strategy"], line["from"], line["to"], line["message"], line["wire_bytes"])
            for line in lines
            if line["event"] in kinds
        )
        for kinds in (("send",), ("deliver", "drop"))
    )
    assert sent == ended
    assert set(sent.values()) <= {1}
    assert sum(key[-1] for key in sent) == sum(each.wire_bytes for each in result.operations)
    told_up = {}
    for line in lines:
        if line["event"] == "fault" and line["kind"] == "restart":
            told_up = {end: up for end, up in told_up.items() if end[0] != line["vertex"]}
        elif line["event"] == "port":
            assert told_up.get((line["vertex"], line["port"])) != line["up"]
            told_up[line["vertex"], line["port"]] = line["up"]
    return result.operations, lines


def port_news(lines, vertex, port):
    return [
        line["up"]
        for line in lines
        if line["event"] == "port" and (line["vertex"], line["port"]) == (vertex, port)
    ]
