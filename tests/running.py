"""Short ways to write and run a scenario."""

import json

import meshmend

PM_7_4_6 = {"family": "pm-msr", "n": 7, "k": 4, "d": 6}
PM_6_3_4 = {"family": "pm-msr", "n": 6, "k": 3, "d": 4}


def in_order(source, code, **tables):
    """A scenario with coordinate i on vertex i. `source` may be a whole topology table."""
    return {
        "topology": {"source": source} if isinstance(source, str) else source,
        "code": code,
        "data": {"size": "24 KiB"},
        "placement": {"vertices": list(range(code["n"]))},
    } | tables


def operations(source, code, strategy="auto", **tables):
    tables["repair"] = {"strategy": strategy} | tables.get("repair", {})
    return meshmend.run(in_order(source, code, **tables)).operations


def symbols(done):
    """Each operation's symbols, once its bytes are known to be right."""
    assert [(each.status, each.verified) for each in done] == [("ok", True)] * len(done)
    return [each.symbols for each in done]


def loads(operation):
    return {(edge.source, edge.target): edge.symbols for edge in operation.edges}


def linked(links, **keys):
    return {"links": [{"from": a, "to": b} for a, b in links], **keys}


def trace_lines(folder, event=None):
    lines = map(json.loads, (folder / "trace.jsonl").read_text().splitlines())
    return [line for line in lines if event in (None, line["event"])]
