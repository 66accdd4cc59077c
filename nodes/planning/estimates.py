"""What a plan costs and how long it takes, without running it."""

from collections.abc import Iterable, Sequence
from math import fsum

import numpy as np

from meshmend.nodes.network import Network
from meshmend.nodes.planning.arcs import is_priced
from meshmend.nodes.planning.plan import Plan, Portion, Step
from meshmend.nodes.planning.schedule import Flow, Schedule, Stage


def plan_cost(network: Network, plan: Plan) -> float:
    """The price of one codeword; its symbols if no link has a price."""
    return stages_cost(network, plan.steps)


def estimate_seconds(network: Network, portions: Iterable[Portion], slice_bytes: int) -> float:
    """The time that the portions take together, alone on the network."""
    return Schedule(network, [flow_of(one, slice_bytes) for one in portions]).expected_seconds()


def stages_cost(network: Network, stages: Sequence[Stage] | Sequence[Step]) -> float:
    if not is_priced(network):
        return sum(stage.rows for stage in stages[1:])
    price = fsum(
        stage.rows * (network.links[stage.vertex][stages[stage.parent].vertex].cost or 0)
        for stage in stages[1:]
    )
    return float(f"{price:.12g}")  # so that 0.1 + 0.2 ties with 0.3


def stages_of(plan: Plan) -> list[Stage]:
    stages = []
    for step in plan.steps:
        read = 0 if step.local is None else int(step.local.any(axis=0).sum())
        combined = 0 if step.combine is None else step.combine.shape[1]
        matrices = [matrix for matrix in (step.local, step.combine) if matrix is not None]
        size = sum(matrix.size // 8 + int(np.count_nonzero(matrix)) for matrix in matrices)
        stages.append(Stage(step.vertex, step.parent, step.rows, read, read + combined, size))
    return stages


def flow_of(portion: Portion, slice_bytes: int) -> Flow:
    return Flow(stages_of(portion.plan), portion.columns, portion.plan.slice_columns(slice_bytes))
