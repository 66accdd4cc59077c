"""The helpers, shares and tree that finish first."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from meshmend.nodes.planning.growth import grow, improve
from meshmend.nodes.planning.schedule import Flow, Schedule, Stage
from meshmend.nodes.planning.schemes import Job, Scheme
from meshmend.nodes.planning.sketch import Sketch
from meshmend.nodes.planning.tariffs import STEEPNESS, Congestion
from meshmend.nodes.planning.tree import routes_of

_MOST_TARGETS = 10

# What the time model leaves out (credits, rounding, the order within a queue) is less than this.
_MARGIN = 0.02


def schedule(job: Job, stages: Sequence[Stage]) -> Schedule:
    return Schedule(
        job.view.network, [Flow.widest(stages, job.task.columns, job.policy.slice_bytes)]
    )


def seconds(sketch: Sketch) -> float:
    return schedule(sketch.scheme.job, sketch.stages).expected_seconds()


def surely_faster(rival: Schedule, incumbent: Schedule, margin: float = _MARGIN) -> bool:
    return rival.at_most_seconds() < (1 - margin) * incumbent.at_least_seconds()


def shares_by_time(sketch: Sketch) -> Sketch:
    """The same tree, with the large shares given to the helpers that can deliver them soonest."""
    if sketch.scheme.loads.uniform:
        return sketch
    job = sketch.scheme.job
    relieved = sketch.reordered(partial(_congestion, job))
    start = min(sketch, relieved, key=seconds)
    return start.reordered(lambda stages: schedule(job, stages).expected_seconds())


def least_time(scheme: Scheme) -> Sketch:
    """Grow trees for ever tighter limits on the busiest resource, and improve the quickest.

    A loose limit gives a shallow tree, which suits latency, and a tight one a chain.
    """
    nearest = Sketch.breadth_first(scheme)
    found = [nearest]
    target = 2 * _busiest(nearest)
    for _ in range(_MOST_TARGETS):
        found.append(Sketch.along(scheme, grow(scheme, Congestion(scheme, target), {})))
        if _busiest(found[-1]) > 1.5 * target:
            break
        target /= 2
    best = min(found, key=seconds)
    routes = improve(scheme, Congestion(scheme, _busiest(best)), routes_of(best.tree))
    finalists = dict.fromkeys([nearest, best, Sketch.along(scheme, routes)])
    return min(map(shares_by_time, finalists), key=seconds)


def _busiest(sketch: Sketch) -> float:
    return max(schedule(sketch.scheme.job, sketch.stages).busy_ns().values())


def _congestion(job: Job, stages: Sequence[Stage]) -> float:
    """Unlike the time, this falls when one of two equal bottlenecks is relieved."""
    return float(np.linalg.norm(list(schedule(job, stages).busy_ns().values()), STEEPNESS))
