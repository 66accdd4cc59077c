"""The root's charge of one operation: its jobs, a few at a time."""

from collections import deque
from collections.abc import Collection, Iterable

from meshmend.nodes.context import NodeContext
from meshmend.nodes.interface import Assignment, JobSpec
from meshmend.nodes.notes import JobId, JobsStalled
from meshmend.nodes.planning.task import ShortageError
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.exchange import NoiseError
from meshmend.nodes.root.job import Job
from meshmend.nodes.steps.table import StepTable


class Coordinator:
    def __init__(self, context: NodeContext, steps: StepTable, assignment: Assignment) -> None:
        self._context = context
        self._steps = steps
        self._operation = assignment.operation
        self._beliefs = Beliefs(context, assignment)
        self._at_once = assignment.at_once
        self._specs: dict[JobId, JobSpec] = {}  # of all that are unfinished
        self._jobs: dict[JobId, Job] = {}  # those that have started
        self._waiting: deque[JobId] = deque()
        self._running: set[JobId] = set()
        self._stalled: dict[JobId, str] = {}

    def take(self, assignment: Assignment) -> None:
        """Start new jobs, and try stalled ones again in the hope that something has come back."""
        given = {spec.id: spec for spec in assignment.jobs}
        again = [job for job in self._stalled if job in given]
        if again or assignment.forget_faults:
            self._beliefs.forget_faults()
        for job in again:
            del self._stalled[job]
        self._waiting += [*again, *(job for job in given if job not in self._specs)]
        self._specs |= given
        self._fill()

    def cancel(self, jobs: Iterable[JobId] | None = None) -> None:
        """Give up these jobs, or all."""
        for job in list(self._specs) if jobs is None else jobs:
            self._specs.pop(job, None)
            self._stalled.pop(job, None)
            self._running.discard(job)
            if started := self._jobs.pop(job, None):
                started.halt()
        self._waiting = deque(job for job in self._waiting if job in self._specs)
        self._fill()

    def start_over(self, stripes: Collection[int]) -> None:
        for (stripe, _coordinate), job in self._jobs.items():
            if stripe in stripes:
                job.start_over()

    def _fill(self) -> None:
        in_flight = self._context.config.in_flight
        while self._waiting and (self._at_once or len(self._running) < in_flight):
            spec = self._specs[self._waiting.popleft()]
            if spec.id not in self._jobs:
                self._jobs[spec.id] = Job(
                    self._context, self._steps, self._beliefs, self._operation, spec, self._ended
                )
            self._running.add(spec.id)
            self._jobs[spec.id].go(spec)
        if self._stalled and not self._running and not self._at_once:
            reason = next(iter(self._stalled.values()))
            self._context.act(JobsStalled(self._operation, list(self._stalled), reason))

    def _ended(self, job: JobId, error: ShortageError | NoiseError | None) -> None:
        self._running.remove(job)
        if isinstance(error, NoiseError):
            self._context.act(JobsStalled(self._operation, [job], str(error), True))
            self.cancel()
            return
        if error is None:
            del self._jobs[job], self._specs[job]
        else:
            self._stalled[job] = str(error)
            if self._at_once:
                self._context.act(JobsStalled(self._operation, [job], str(error)))
        self._fill()
