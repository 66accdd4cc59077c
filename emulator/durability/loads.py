"""The work that some of a recovery's plans give each resource, and the time that all would take."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from math import fsum, sqrt

from meshmend.emulator.engines.manager.cluster import ClusterState
from meshmend.emulator.engines.manager.jobs import OpenJob
from meshmend.emulator.scenario.events import Request
from meshmend.nodes.config import Config
from meshmend.nodes.link.frames import HEADER_BYTES
from meshmend.nodes.network import FRAMING_BYTES, NS_PER_SECOND, SEGMENT_BYTES, Edge
from meshmend.nodes.planning.arcs import ns_per_byte
from meshmend.nodes.planning.plan import Portion
from meshmend.nodes.planning.time_model import Resource, Schedule, StepSize, Transfer, transfer_of

_TIMED_JOBS = 8


@dataclass
class _Bytes:
    links: Counter[Edge] = field(default_factory=Counter)
    disks: Counter[tuple[str, int]] = field(default_factory=Counter)
    multiplied: Counter[str] = field(default_factory=Counter)


class Loads:
    def __init__(self, config: Config, cluster: ClusterState, request: Request) -> None:
        self._config, self._network, self._cluster = config, config.network, cluster
        self._failed, self._failed_disk = {*request.targets}, request.disk
        self._repairs = _Bytes()
        self._copies = _Bytes()  # of nodes that another root has rebuilt
        self._messages: Counter[Edge] = Counter()
        self._jobs_at: Counter[str] = Counter()
        self._lags: list[float] = []  # a job's time alone, beyond that of its busiest resource
        self._role = cache(self._role_of)

    @property
    def jobs(self) -> int:
        return self._jobs_at.total()

    @property
    def messages(self) -> int:
        return self._messages.total()

    @property
    def payload_bytes(self) -> int:
        return self._repairs.links.total() + self._copies.links.total()

    def wire_bytes(self, *, priced: bool = False) -> float:
        """If `priced`, each at its link's price."""
        total = 0.0
        for (a, b), payload in (self._repairs.links + self._copies.links).items():
            link, size = self._network.links[a][b], payload + self._messages[a, b] * HEADER_BYTES
            framing = 1 + FRAMING_BYTES / SEGMENT_BYTES if link.tcp else 1
            total += size * framing * (link.cost or 0 if priced else 1)
        return total

    def add(self, job: OpenJob, portions: list[Portion]) -> None:
        assert job.root is not None
        config, used = self._config, self._repairs if job.source is None else self._copies
        transfers = [transfer_of(portion, config.policy.slice_bytes) for portion in portions]
        if len(self._lags) < _TIMED_JOBS and job.source is None:
            alone = Schedule(self._network, transfers)
            busiest = max(alone.busy_ns().values(), default=0)
            self._lags.append(alone.expected_seconds() * NS_PER_SECOND - busiest)
        self._jobs_at[job.root] += 1
        used.disks[job.root, job.disk] += config.code.l * config.columns
        for portion, transfer in zip(portions, transfers, strict=True):
            plan, columns, slices = portion.plan, portion.columns, transfer.slices
            for step, size in zip(plan.steps, transfer.steps, strict=True):
                used.multiplied[step.vertex] += size.multiplied * columns
                for node in step.nodes if plan.messages != "copy" else ():
                    home = self._cluster.home_of((job.stripe, node))
                    used.disks[home] += size.read * columns // len(step.nodes)
            for link, step in zip(plan.links(), plan.steps[1:], strict=True):
                used.links[link] += step.rows * columns
                self._messages[link] += slices

    def nanoseconds(self, scale: float) -> float:
        """For `scale` times as many jobs."""
        lag = fsum(self._lags) / len(self._lags)
        # A root works on so many jobs at a time.
        per_root = max(self._jobs_at.values()) * sqrt(scale), self.jobs * scale / len(self._jobs_at)
        turns = max(1, max(per_root) / self._config.in_flight)
        repairs, copies = self._busy_ns(self._repairs), self._busy_ns(self._copies)
        busiest = self._busiest(repairs + copies, scale)
        if copies:
            # A copy waits for its repair, so about half of the last turn's come after all repairs.
            last = self._busiest(copies, scale) / turns / 2
            busiest = max(busiest, self._busiest(repairs, scale) + last)
        return max(busiest + lag, (turns + bool(copies)) * lag)

    def _busy_ns(self, used: _Bytes) -> Counter[Resource]:
        """The planner's time model prices each link's and processor's sum as one transfer."""
        network, width = self._network, self._config.policy.slice_bytes
        transfers = [
            Transfer([StepSize(b, -1, 0, 0, 0, 0), StepSize(a, 0, 1, 0, 0, 0)], size, width)
            for (a, b), size in (+used.links).items()
        ]
        transfers += [
            Transfer([StepSize(vertex, -1, 0, 0, 1, 0)], size, width)
            for vertex, size in (+used.multiplied).items()
        ]
        busy = Schedule(network, transfers).busy_ns()
        for (vertex, disk), size in used.disks.items():  # that model has one disk for each host
            busy["disk", vertex, str(disk)] = size * ns_per_byte(network.vertices[vertex].disk)
        return Counter({resource: round(time) for resource, time in busy.items()})

    def _busiest(self, busy: Counter[Resource], scale: float) -> float:
        """Like resources pool their sampled loads. Their unevenness grows as a random sum's."""
        pools: dict[Hashable, list[float]] = defaultdict(list)
        for resource in {*busy, *self._idle()} if scale > 1 else busy:
            pools[self._pool_of(resource)].append(busy[resource])
        means = ((fsum(loads) / len(loads), max(loads)) for loads in pools.values())
        return max((mean * scale + (top - mean) * sqrt(scale) for mean, top in means), default=0)

    def _idle(self) -> Iterator[Resource]:
        """The hosts' resources, any of which the sample may have missed."""
        for host in self._config.placement.names:
            vertex = self._network.vertices[host]
            yield from (("disk", host, str(disk)) for disk in range(vertex.disks))
            yield from ((kind, host, "") for kind in ("compute", "nic_in", "nic_out"))
            for other in self._network.links[host]:
                yield from (("link", host, other), ("link", other, host))

    def _pool_of(self, resource: Resource) -> Hashable:
        kind, vertex, other = resource
        if kind == "link":
            return kind, self._role(vertex), self._role(other), self._network.links[vertex][other]
        failed = kind == "disk" and vertex in self._failed and other == str(self._failed_disk)
        return kind, self._role(vertex), failed

    def _role_of(self, name: str) -> Hashable:
        """Equal hosts on the same switches do equal work in the long run."""
        vertex = replace(self._network.vertices[name], position=None, disk_names=())
        if vertex.switch:
            return name
        return (
            vertex,
            name in self._failed,
            name in self._cluster.placement.index,
            (*self._network.links[name],),
        )
