"""A domain's recovery, estimated from the loads of the plans that the cluster manager would make.

It ends when the busiest disk, link, card or processor has done its work. Only a sample of the
stripes is planned, and its loads are scaled up.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import NamedTuple

from meshmend.emulator.durability.loads import Loads
from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.jobs import OpenJob, OpenRepair, Recovering
from meshmend.emulator.engines.manager.lookahead import Lookahead
from meshmend.emulator.placement.errors import NoHomeError
from meshmend.emulator.scenario.events import LossRequest
from meshmend.emulator.scenario.setup import Setup
from meshmend.errors import InputError
from meshmend.nodes.network import NS_PER_SECOND
from meshmend.nodes.planning.arcs import is_priced
from meshmend.nodes.planning.plan import Portion
from meshmend.nodes.root.beliefs import first_plans

# In helpers planned: 1,500 lost nodes of RS (14,10), and more of a narrower code.
_SAMPLED_WORK = 24_000
_WORK_OF_A_JOB = 6  # beside its helpers
_MOST_SEARCHED = 16  # jobs whose trees are searched for by time; more go by hops
_MOST_M_SOLVED = 512  # a larger code's joint repairs count as decodes, which need no matrices
# Work, in simulated messages.
_A_SEARCH = 4000
_ELIMINATION_STEPS_A_MESSAGE = 2_000_000


class Rebuild(NamedTuple):
    """Its fields are those of an operation."""

    target: str
    seconds: float
    restored_bytes: float
    payload_bytes: float
    wire_bytes: float
    cost: float | None


class Estimate(NamedTuple):
    rebuild: Rebuild
    jobs: int
    work: float  # of simulating it, in messages


def estimate_rebuilds(setup: Setup, sampling: float) -> list[Estimate]:
    """Of each of the setup's failures by itself. `sampling` scales the nodes that are planned."""
    setup = setup.using(setup.strategies[0])
    sample = ceil(sampling * _SAMPLED_WORK / (setup.config.code.d + _WORK_OF_A_JOB))
    return [
        _estimate(setup, request, sample)
        for request in setup.requests
        if isinstance(request, LossRequest)
    ]


def _estimate(setup: Setup, request: LossRequest, sample: int) -> Estimate:
    config, policy = setup.config, setup.config.policy
    cluster = ClusterState(setup)
    jobs = sum(map(len, cluster.lose(request).values()))
    searches = policy.split or policy.tree == "min-time"
    quick = replace(policy, sizes_only=True)
    if searches and jobs > _MOST_SEARCHED:
        quick = replace(
            quick, split=False, tree="bfs" if policy.tree == "min-time" else policy.tree
        )
    loads = Loads(setup, cluster, request)
    for job, portions in _plans(
        replace(setup, config=replace(config, policy=quick)), cluster, request, sample
    ):
        loads.add(job, portions)
    scale = jobs / loads.jobs
    rebuild = Rebuild(
        target=request.root,
        seconds=(setup.recovery.delay_ns + loads.nanoseconds(scale)) / NS_PER_SECOND,
        restored_bytes=jobs * config.code.l * config.columns,
        payload_bytes=loads.payload_bytes * scale,
        wire_bytes=loads.wire_bytes() * scale,
        cost=loads.wire_bytes(priced=True) * scale if is_priced(config.network) else None,
    )
    algebra = 0 if policy.sizes_only else config.code.M**3 // _ELIMINATION_STEPS_A_MESSAGE
    return Estimate(rebuild, jobs, loads.messages * scale + jobs * (algebra + searches * _A_SEARCH))


def _plans(
    setup: Setup, cluster: ClusterState, request: LossRequest, sample: int
) -> Iterator[tuple[OpenJob, list[Portion]]]:
    """The first stripes are a fair sample, since each was drawn at random."""
    config = setup.config
    single = joint = config, Lookahead(setup, cluster)
    if config.code.M > _MOST_M_SOLVED:
        decoding = replace(config, policy=replace(config.policy, strategy="decode"))
        joint = decoding, Lookahead(replace(setup, config=decoding), cluster)
    for stripe, lost in sorted(cluster.lost.items()):
        if sample <= 0:
            return
        sample -= len(lost) * min(len(lost), 3)  # choosing their groups takes several plans each
        config, lookahead = joint if len(lost) > 1 else single
        nodes = [(stripe, node) for node in sorted(lost)]
        operation = Recovering(setup, 0, request, 0, cluster, nodes, ())
        jobs = [job for job in operation.jobs.values() if isinstance(job, OpenRepair)]
        for job in jobs:
            if job.root is None and (reason := lookahead.find_home(job, jobs)):
                raise NoHomeError(reason)
        for each in lookahead.prepare(jobs):
            if not (
                portions := first_plans(config, str(each.root), operation.assignment, each.spec)
            ):
                raise InputError("the nodes in reach do not determine a lost one")
            yield each, portions
