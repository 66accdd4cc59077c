"""`meshmend advise` on GÉANT: its time, and its placement beside the best of many random ones.

If Skyplane's file of AWS prices is at hand, also the winner's cost there under five seeds.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

import meshmend
from benchmarks.harness import BenchmarkError, Row, measure_process

N = 12
RANDOM_PLACEMENTS = 30
MINUTE_S = 60
PRICES = Path(__file__).resolve().parents[2] / "shared/topologies/skyplane_aws_transfer_costs.csv"
# Eight helpers send 1/3 GB each at 0.02, and the two regions in the east of the US pay half.
CHEAPEST = 0.02 * 71 / 9 / 3


def run() -> Iterator[Row]:
    for goal, k in (("traffic", 4), ("traffic", 10), ("time", 4), ("time", 10)):
        cpu_s, advice = _advise(goal, k)
        work = f"advise for {goal}, GÉANT, n={N}, k={k}"
        yield Row(work, "one minute", cpu_s, MINUTE_S, "CPU s", at_most=1)
        if k == 4:
            yield _beside_random_placements(advice)
    if PRICES.exists():
        yield _on_prices()


def _on_prices() -> Row:
    rows = PRICES.read_text().splitlines()
    kept = (row for row in rows if "internet" not in row and "us-gov-east-1" not in row)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "aws.csv")).write_text("\n".join(kept))
        topology = {"source": file, "cost_unit": "GB"}
        table = {"topology": topology, "code": {"n": 9, "k": 6}, "data": {"size": "6 GB"}}
        table["repair"] = {"tree": "bfs"}  # the optimum is for direct links
        winners = [meshmend.advise(table | {"seed": seed}).ranking[0] for seed in range(1, 6)]
    worst = max(winner.cost.mean for winner in winners)
    work = "mean cost of the winner on AWS prices, the worst of five seeds"
    return Row(work, "the optimum, without headers", worst, CHEAPEST, "a repair", at_most=1.002)


def _advise(goal: str, k: int) -> tuple[float, dict[str, Any]]:
    """CPU seconds, and advice whose written winner was seen to repeat its mean."""
    with tempfile.TemporaryDirectory() as folder:
        winner = Path(folder, "winner.toml")
        command = [sys.executable, "-m", "meshmend", "advise", "geant", "--goal", goal, "--json"]
        command += ["--set", f"code={{n={N}, k={k}}}", "--max-overhead", "5", "--out", str(winner)]
        cost = measure_process(command)
        advice = json.loads(cost.stdout)
        field = advice["measure"]
        if _mean(meshmend.run(winner), field) != advice["ranking"][0][field]["mean"]:
            raise BenchmarkError("the winner's scenario gave other figures than the advice")
    return cost.cpu_s, advice


def _beside_random_placements(advice: dict[str, Any]) -> Row:
    winner, field = advice["ranking"][0], advice["measure"]
    overrides = {
        "code": winner["code"],
        "data.payload": "none",
        "repair.strategy": advice["strategy"],
        "repair.tree": advice["tree"],
        "event": [{"kind": "fail", "coordinate": coordinate} for coordinate in range(N)],
    }
    luckiest = min(
        _mean(meshmend.run("geant", overrides=overrides | {"seed": seed}), field)
        for seed in range(RANDOM_PLACEMENTS)
    )
    scale, unit = (1e3, "ms") if field == "seconds" else (2**-20, "MiB")
    work = f"mean repair {advice['goal']} of {winner['label']}, advised placement"
    peer = f"best of {RANDOM_PLACEMENTS} random placements"
    return Row(work, peer, winner[field]["mean"] * scale, luckiest * scale, unit, at_most=1)


def _mean(result: meshmend.Result, field: str) -> float:
    return fmean(getattr(operation, field) for operation in result.operations)
