"""From a task to plans: a pure function of the code, the root's view and the placement.

A scheme is one way to do the task, such as the code's own repair or a decode. Searches work on
sketches, which count rows from a scheme's loads. Only sketches that may win get their matrices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from meshmend.codes.linear_code import LinearCode
from meshmend.errors import ParameterError
from meshmend.nodes.planning.estimates import stages_cost, stages_of
from meshmend.nodes.planning.min_time import (
    least_time,
    schedule,
    seconds,
    shares_by_time,
    surely_faster,
)
from meshmend.nodes.planning.min_traffic import least_traffic
from meshmend.nodes.planning.plan import Portion, Step
from meshmend.nodes.planning.schedule import Stage
from meshmend.nodes.planning.schemes import Job, Scheme, allowed_schemes, rival_decodes
from meshmend.nodes.planning.sketch import Sketch
from meshmend.nodes.planning.split import split_columns
from meshmend.nodes.planning.task import Policy, ShortageError, Task
from meshmend.nodes.planning.view import View

_Measure = Callable[[Sequence[Stage] | Sequence[Step]], tuple[float, ...]]


def plan_task(code: LinearCode, view: View, task: Task, policy: Policy) -> list[Portion]:
    """The plans that do the task, with the columns of each. Raises ShortageError if none can."""
    job = Job(code, view, task, policy, view.nearest_first(task.candidates))
    try:
        return _portions(job, allowed_schemes(job, regenerate=True))
    except ParameterError:  # a custom code, whose nearest helpers cannot repair
        pass
    try:
        return _portions(job, allowed_schemes(job, regenerate=False))
    except ParameterError as error:
        raise ShortageError(str(error)) from None


@dataclass(frozen=True, slots=True)
class Estimate:
    symbols: int
    cost: float  # as `plan_cost`
    seconds: float
    exact: bool  # `plan_task` gives just these symbols and this cost


def estimate_task(code: LinearCode, view: View, task: Task, policy: Policy) -> Estimate:
    """What a single plan comes to, from rank profiles: far quicker than planning a large code."""
    job = Job(code, view, task, policy, view.nearest_first(task.candidates))
    schemes = allowed_schemes(job, regenerate=True)
    sketches = [_breadth_first(scheme) for scheme in schemes]
    best = min(sketches, key=lambda sketch: _symbols(sketch.stages))
    exact = all(scheme.loads.exact for scheme in schemes)
    if best.helpers and policy.tree == "min-traffic":
        sketches += [least_traffic(scheme)[0] for scheme in schemes]
        best = min(sketches, key=lambda sketch: _cost(job, sketch.stages))
    elif best.helpers and policy.tree == "min-time" and task.columns:
        rival = min(map(least_time, schemes), key=seconds)
        if surely_faster(schedule(job, rival.stages), schedule(job, best.stages)):
            best = rival
        exact = False
    symbols = sum(stage.rows for stage in best.stages[1:])
    return Estimate(symbols, stages_cost(view.network, best.stages), seconds(best), exact)


def _portions(job: Job, schemes: list[Scheme]) -> list[Portion]:
    policy = job.policy
    sketches = [_breadth_first(scheme) for scheme in schemes]
    searchable = bool(sketches[0].helpers)
    if policy.tree == "min-traffic" and searchable:
        found, optimal = zip(*map(least_traffic, schemes), strict=True)
        best = _least([*sketches, *found], partial(_cost, job))
        search = "exact" if all(optimal) else "heuristic"
    else:
        best, search = _least(sketches, _symbols), "bfs"
    if policy.tree == "min-time" and searchable and job.task.columns:
        best, search = _quickest(best, schemes), "heuristic"
    if policy.split and searchable and job.task.columns:
        if len(schemes) == 1 and job.task.wanted is not None and best.scheme.used != "decode":
            schemes = [*schemes, *rival_decodes(job)]
        if portions := split_columns(best, schemes):
            return portions
    return [Portion(replace(best.plan, search=search), job.task.columns)]


def _breadth_first(scheme: Scheme) -> Sketch:
    """Nearer helpers get a stack's larger shares, unless distance is not all that differs."""
    sketch = Sketch.breadth_first(scheme)
    job, tree = scheme.job, sketch.tree
    if scheme.loads.uniform or scheme.used == "decode" or job.task.wanted is None:
        return sketch
    network = job.view.network
    speeds = {network.links[b.vertex][tree[b.parent].vertex].bits_per_second for b in tree[1:]}
    vertices = [network.vertices[branch.vertex] for branch in tree]
    capped = any(v.nic_in or v.nic_out or v.disk or v.compute for v in vertices)
    return shares_by_time(sketch) if job.task.columns and (capped or len(speeds) > 1) else sketch


def _least(sketches: Sequence[Sketch], measure: _Measure) -> Sketch:
    """The first of those whose real plan measures least."""
    if len(sketches) == 1:
        return sketches[0]
    measured = []
    for place, sketch in enumerate(dict.fromkeys(sketches)):
        if sketch.scheme.loads.exact:
            measured.append((measure(sketch.stages), place, sketch))
        elif plan := sketch.try_plan():
            measured.append((measure(plan.steps), place, sketch))
    # If none can be laid, the first one raises the reason.
    return next((sketch for *_, sketch in sorted(measured) if sketch.try_plan()), sketches[0])


def _quickest(incumbent: Sketch, schemes: Sequence[Scheme]) -> Sketch:
    job = incumbent.scheme.job
    bar = schedule(job, stages_of(incumbent.plan))
    timed = []
    for rival in map(least_time, schemes):
        hopeful = surely_faster(schedule(job, rival.stages), bar) or not rival.scheme.loads.exact
        if hopeful and (plan := rival.try_plan()):
            real = schedule(job, stages_of(plan))
            if surely_faster(real, bar):
                timed.append((real.expected_seconds(), rival))
    return min(timed, key=lambda pair: pair[0])[1] if timed else incumbent


def _symbols(stages: Sequence[Stage] | Sequence[Step]) -> tuple[float, ...]:
    return (sum(stage.rows for stage in stages[1:]),)


def _cost(job: Job, stages: Sequence[Stage] | Sequence[Step]) -> tuple[float, ...]:
    return stages_cost(job.view.network, stages), *_symbols(stages)
