"""`repair.slice = "auto"`: slices that keep the number of messages in hand."""

from collections.abc import Sequence
from dataclasses import replace

from meshmend.nodes.config import Config
from meshmend.nodes.interface import Assignment
from meshmend.nodes.jobs import Job
from meshmend.nodes.planning.task import Policy

USUAL_SLICE_BYTES = Policy().slice_bytes
MOST_SLICE_BYTES = 2**30  # of real bytes
MOST_MESSAGES = 2_000_000  # with slices of the usual size
_AIMED_MESSAGES = 200_000
# A lone job's time is off by about hops / slices, but many jobs fill each other's gaps.
_FEWEST_SLICES = 8
_FEWEST_SLICES_OF_A_READ = 64
_HOPS_OF_A_READ = 4


def auto_slice_bytes(
    config: Config, jobs: Sequence[tuple[str, Job]], assignment: Assignment
) -> int:
    """Judged by the plan of the first of these jobs, each with its root."""
    code, columns = config.code, config.columns
    at_most = len(config.network.vertices) * (columns * code.n * code.l // USUAL_SLICE_BYTES + 1)
    if len(jobs) * at_most <= MOST_MESSAGES:
        return USUAL_SLICE_BYTES
    from meshmend.nodes.root.beliefs import first_plans

    policy = replace(config.policy, tree="bfs", split=False, sizes_only=True)
    quick = replace(config, policy=policy, planner=None)
    root, job = jobs[0]
    portions = first_plans(quick, root, assignment, job)
    rows = [rows for portion in portions for _link, rows in portion.plan.hops()]
    edges, widest = len(jobs) * max(len(rows), 1), max(rows, default=code.l)
    if edges * widest * columns <= MOST_MESSAGES * USUAL_SLICE_BYTES:
        return USUAL_SLICE_BYTES
    slices = max(_FEWEST_SLICES, _AIMED_MESSAGES // edges)
    size = max(USUAL_SLICE_BYTES, widest * -(-columns // slices))
    return min(size, MOST_SLICE_BYTES) if config.real_bytes else size


def auto_read_slice_bytes(config: Config, count: int, size: int) -> int:
    """Whatever a recovery beside them uses. A degraded read has about k routes of a few hops."""
    if count * size * config.code.k * _HOPS_OF_A_READ <= MOST_MESSAGES * USUAL_SLICE_BYTES:
        return USUAL_SLICE_BYTES
    slices = max(_FEWEST_SLICES_OF_A_READ, _AIMED_MESSAGES // (count * config.code.k))
    return min(max(USUAL_SLICE_BYTES, -(-size // slices)), MOST_SLICE_BYTES)
