"""Several plans at once: columns are independent codewords, so each may take its own way.

A linear program gives each plan a share of the columns, so that the busiest resource is done
soonest. Its dual prices say which resources are scarce, and a search under those prices proposes
the next plan, until none helps (column generation).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from meshmend.nodes.planning.arcs import Floats
from meshmend.nodes.planning.estimates import flow_of, stages_cost, stages_of
from meshmend.nodes.planning.growth import grow, improve
from meshmend.nodes.planning.min_time import schedule, surely_faster
from meshmend.nodes.planning.plan import NarrowedPlan, Portion
from meshmend.nodes.planning.schedule import Flow, Schedule, Stage
from meshmend.nodes.planning.schemes import Job, Scheme
from meshmend.nodes.planning.sketch import Sketch
from meshmend.nodes.planning.tariffs import Tolls

_MOST_ROUNDS = 30
_MOST_PORTIONS = 8
_WORTH_A_PORTION = 0.01  # of the time
_MARGIN = 0.05  # plans share a link only roughly in proportion, so a smaller gain may not be real
_NEGLIGIBLE = 1e-6
_IDLE_PRICE = 1e-3  # of all resources together; it keeps routes short where nothing is scarce


@dataclass(frozen=True, eq=False)
class _Option:
    sketch: Sketch
    stages: Sequence[Stage]
    busy: Floats  # each resource's time if this plan carried every column
    cost: float


Mix = list[tuple[_Option, float]]


def split_columns(single: Sketch, schemes: Sequence[Scheme]) -> list[Portion] | None:
    """None unless a split is surely faster than the single plan."""
    job = single.scheme.job
    network, slice_bytes = job.view.network, job.policy.slice_bytes
    first = _option(single, stages_of(single.plan))
    if not first.busy.any():
        return None
    alone = schedule(job, first.stages)
    timed = []
    for mix in _ever_fewer(_generate(first, schemes)):
        flows = _flows(job, mix)
        together = Schedule(network, flows.values())
        if len(flows) <= _MOST_PORTIONS and surely_faster(together, alone, _MARGIN):
            handicap = (1 + _WORTH_A_PORTION) ** len(flows)
            timed.append((together.expected_seconds() * handicap, flows))
    if not timed:
        return None
    portions = []
    for option, flow in min(timed, key=lambda pair: pair[0])[1].items():
        if (plan := option.sketch.try_plan()) is None:
            return None
        narrowed = NarrowedPlan(
            plan.steps, plan.helpers, plan.used, "heuristic", plan.fallback, most_columns=flow.width
        )
        portions.append(Portion(narrowed, flow.columns))
    together = Schedule(network, [flow_of(portion, slice_bytes) for portion in portions])
    return portions if surely_faster(together, alone, _MARGIN) else None


def _flows(job: Job, mix: Mix) -> dict[_Option, Flow]:
    """Whole columns, in equally many slices for each plan.

    Plans take turns on a link slice by slice. With slices of one size, the small shares would end
    early, and the large ones would then wait on links that had stood idle.
    """
    totals = np.cumsum([0, *(share for _, share in mix)])
    counts = np.diff(np.rint(totals / totals[-1] * job.task.columns)).astype(int).tolist()
    flows = {
        option: Flow.widest(option.stages, count, job.policy.slice_bytes)
        for (option, _), count in zip(mix, counts, strict=True)
        if count
    }
    slices = max(flow.slices for flow in flows.values())
    return {one: flow._replace(width=-(-flow.columns // slices)) for one, flow in flows.items()}


def _generate(first: _Option, schemes: Sequence[Scheme]) -> list[_Option]:
    options = [first]
    for _ in range(_MOST_ROUNDS):
        time, prices = _least_time(options)
        bar = time * (1 - _WORTH_A_PORTION / 10)
        proposed = (_propose(scheme, prices, bar) for scheme in schemes)
        if not (better := [option for option in proposed if option]):
            break
        options += better
    return options


def _propose(scheme: Scheme, prices: Floats, bar: float) -> _Option | None:
    """A plan that costs less than `bar` at these prices, if the search finds one."""
    job, arcs = scheme.job, scheme.job.view.arcs
    padded = prices + _IDLE_PRICE / len(prices)
    tolls = Tolls.on_resources(scheme, padded * arcs.service_ns)

    def attempts() -> Iterator[Sketch]:
        routes = grow(scheme, tolls, {})
        yield Sketch.along(scheme, routes)
        yield Sketch.along(scheme, improve(scheme, tolls, routes))

    for attempt in attempts():
        sketch = attempt.reordered(lambda stages: float((_busy(job, stages) * padded).sum()))
        option = _option(sketch, sketch.stages)
        if (option.busy * prices).sum() < bar and not scheme.loads.exact:
            if (plan := sketch.try_plan()) is None:
                continue
            option = _option(sketch, stages_of(plan))
        if (option.busy * prices).sum() < bar:
            return option
    return None


def _option(sketch: Sketch, stages: Sequence[Stage]) -> _Option:
    job = sketch.scheme.job
    return _Option(sketch, stages, _busy(job, stages), stages_cost(job.view.network, stages))


def _busy(job: Job, stages: Sequence[Stage]) -> Floats:
    arcs = job.view.arcs
    busy = np.zeros(len(arcs.service_ns))
    for (kind, vertex, receiver), time in schedule(job, stages).busy_ns().items():
        if kind == "link":
            busy[arcs.number[vertex, receiver]] = time
        else:
            busy[arcs.servers(kind)[arcs.index[vertex]]] = time
    return busy


def _least_time(options: Sequence[_Option]) -> tuple[float, Floats]:
    """The least time of the busiest resource, and each resource's price. The prices sum to 1."""
    from scipy.optimize import linprog

    busy = np.stack([option.busy for option in options], axis=1)
    used, scale = busy.any(axis=1), busy.max(axis=0).min()
    solution = linprog(
        [*np.zeros(len(options)), 1],
        A_ub=np.hstack([busy[used] / scale, -np.ones((used.sum(), 1))]),
        b_ub=np.zeros(used.sum()),
        A_eq=[[*np.ones(len(options)), 0]],
        b_eq=[1],
        method="highs-ds",
    )
    prices = np.zeros(len(busy))
    prices[used] = np.maximum(0, -solution.ineqlin.marginals)
    return float(solution.fun * scale), prices


def _least_traffic(options: Sequence[_Option]) -> Mix:
    """Of the quickest mixes, the cheapest, largest share first."""
    from scipy.optimize import linprog

    busy = np.stack([option.busy for option in options], axis=1)
    busy = busy[busy.any(axis=1)] / _least_time(options)[0]
    costs = np.array([option.cost for option in options], float)
    solution = linprog(
        costs / (costs.max() or 1),
        A_ub=busy,
        b_ub=np.full(len(busy), 1 + _NEGLIGIBLE),
        A_eq=np.ones((1, len(options))),
        b_eq=[1],
        method="highs-ds",
    )
    shares = np.asarray(solution.x)
    mix = [(option, float(share)) for option, share in zip(options, shares, strict=True)]
    return sorted((pair for pair in mix if pair[1] > 10 * _NEGLIGIBLE), key=lambda pair: -pair[1])


def _ever_fewer(options: Sequence[_Option]) -> Iterator[Mix]:
    """The best mix, then the best without its smallest share, and so on."""
    while options:
        mix = _least_traffic(options)
        yield mix
        options = [option for option, _ in mix[:-1]]
