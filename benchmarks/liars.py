"""What the defence against liars costs on GÉANT, over every failed node and every liar."""

from statistics import mean

import meshmend
from benchmarks.commands import MIB
from benchmarks.harness import BenchmarkError, Row
from meshmend.emulator.scenario.prepare import prepare
from meshmend.emulator.scenario.source import read_source
from meshmend.nodes.planning.view import View


def repair(node: str, *lies: dict, checked: bool = True):
    event = [*lies, {"kind": "fail", "node": node}]
    return meshmend.run(
        "liar", overrides={"event": event, "integrity.fingerprints": checked}
    ).operations[0]


def forwarding_from_d_plus_2(config, node: str) -> int:
    """The known remedy's payload: beta symbols a codeword over each helper's hops."""
    view, code = View(config.network, node), config.code
    helpers = view.nearest_first(config.placement.holders(0))[1 : code.d + 3]
    return sum(view.hops[helper] for helper in helpers) * code.beta * config.columns


def run():
    config = prepare(read_source("liar")).config
    plain = {node: repair(node, checked=False) for node in config.placement.holders(0)}
    checked = mean(repair(node).wire_bytes for node in plain) / MIB
    unchecked = mean(operation.wire_bytes for operation in plain.values()) / MIB
    yield Row("no liar", "IP without fingerprints", checked, unchecked, "MiB", at_most=1.01)
    lies = {
        "a helper stores one wrong byte": {"what": "stored", "wrong_bytes": 1},
        "a helper stores only wrong bytes": {"what": "stored"},
        "a helper alters all that it sends": {"what": "relayed"},
    }
    for name, lie in lies.items():
        cases = [
            repair(node, {"kind": "lie", "node": helper} | lie)
            for node, honest in plain.items()
            for helper in honest.helpers
        ]
        if any(case.status == "corrupt" for case in cases):
            raise BenchmarkError("a liar got past the fingerprints")
        repaired = [case for case in cases if case.verified]
        ours = mean(case.wire_bytes for case in repaired) / MIB
        theirs = mean(forwarding_from_d_plus_2(config, case.target) for case in repaired) / MIB
        yield Row(
            f"{name} ({len(repaired)} of {len(cases)} repaired)",
            "AF from d+2 helpers",
            ours,
            theirs,
            "MiB",
        )
