"""Which of the jobs that are ready may start: the manager's one rule of admission."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Protocol

from meshmend.emulator.engines.manager.jobs import OpenJob, OpenOperation
from meshmend.emulator.recording.records import Limited


class Admission(Protocol):
    """A job that follows another is admitted with its leader, and is never offered by itself."""

    def offer(self, job: OpenJob) -> None:
        """The job is ready. Earlier ones are more urgent."""

    def withdraw(self, job: OpenJob) -> None:
        """The job no longer waits or works, if it did."""

    def admit(self, now_ns: int) -> list[OpenJob]:
        """Those that may start now. It is asked after every change."""

    def close(self, operation: OpenOperation, now_ns: int) -> Limited | None:
        """The operation has ended. Says how long a limit held it back, if one did."""


@dataclass(slots=True, eq=False)
class _Lane:
    """The jobs of one operation at one root."""

    limit: float
    waiting: OrderedDict[OpenJob, None] = field(default_factory=OrderedDict)
    working: set[OpenJob] = field(default_factory=set)
    has_held_back: bool = False
    full_since_ns: int | None = None
    full_ns: int = 0

    def note_time(self, now_ns: int) -> None:
        if self.full_since_ns is not None:
            self.full_ns += now_ns - self.full_since_ns
        self.full_since_ns = now_ns if len(self.working) >= self.limit else None
        self.has_held_back |= bool(self.waiting)


class LimitAtEachRoot:
    """A root works on so many jobs of one operation at a time: `repair.in_flight`."""

    def __init__(self, limit_at: Callable[[str], int]) -> None:
        self._limit_at = limit_at
        self._lanes: dict[int, dict[str, _Lane]] = {}  # by operation and root
        self._lane_of: dict[OpenJob, _Lane] = {}
        self._changed: dict[_Lane, None] = {}

    def offer(self, job: OpenJob) -> None:
        assert job.root is not None
        lanes = self._lanes.setdefault(job.operation.number, {})
        if job.root not in lanes:
            # Each read of a stream has a client of its own, so none waits for another.
            is_stream = job.operation.started.count is not None
            lanes[job.root] = _Lane(inf if is_stream else self._limit_at(job.root))
        lane = self._lane_of[job] = lanes[job.root]
        lane.waiting[job] = self._changed[lane] = None

    def withdraw(self, job: OpenJob) -> None:
        if lane := self._lane_of.pop(job, None):
            lane.waiting.pop(job, None)
            lane.working.discard(job)
            self._changed[lane] = None

    def admit(self, now_ns: int) -> list[OpenJob]:
        admitted = []
        for lane in self._changed:
            while lane.waiting and len(lane.working) < lane.limit:
                job, _ = lane.waiting.popitem(last=False)
                lane.working.add(job)
                admitted.append(job)
            lane.note_time(now_ns)
        self._changed.clear()
        return admitted

    def close(self, operation: OpenOperation, now_ns: int) -> Limited | None:
        lanes = self._lanes.pop(operation.number, {})
        for lane in lanes.values():
            lane.note_time(now_ns)
        if not (binding := [(root, lane) for root, lane in lanes.items() if lane.has_held_back]):
            return None
        root, lane = max(binding, key=lambda pair: pair[1].full_ns)
        label = f"repair.in_flight = {lane.limit} at vertex {root}"
        return Limited(operation.number, label, lane.full_ns)
