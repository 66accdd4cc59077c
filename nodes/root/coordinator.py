"""The root's charge of one operation: the jobs that the manager has admitted."""

from collections.abc import Collection, Iterable

from meshmend.nodes.context import Gift, NodeContext
from meshmend.nodes.interface import Assignment
from meshmend.nodes.jobs import Repair
from meshmend.nodes.notes import JobId, JobStalled
from meshmend.nodes.planning.task import ShortageError
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.job import RunningJob
from meshmend.nodes.steps.table import StepTable


class Coordinator:
    def __init__(self, context: NodeContext, steps: StepTable, assignment: Assignment) -> None:
        self._context = context
        self._steps = steps
        self._operation = assignment.operation
        self._beliefs = Beliefs(context.config, context.vertex, assignment, context.act)
        self._jobs: dict[JobId, RunningJob] = {}  # a stalled one stays, with what it has
        # Repairs that have ended here: True if stored, and False if the manager took them back.
        self._ended_repairs: dict[JobId, bool] = {}

    def take(self, assignment: Assignment) -> None:
        """Start new jobs, and go on with those that had stalled or had followed another."""
        self._beliefs.note_returns(assignment.returns)
        for job in assignment.jobs:
            if self._ended_repairs.get(job.id):
                continue  # this crossed the news that the node is stored
            self._ended_repairs.pop(job.id, None)
            if job.id not in self._jobs:
                where = self._context, self._steps, self._beliefs
                self._jobs[job.id] = RunningJob(*where, self._operation, job, self._ended)
            self._jobs[job.id].go(job)

    def cancel(self, jobs: Iterable[JobId] | None = None) -> None:
        """Give up these jobs, or all."""
        for job in list(self._jobs) if jobs is None else jobs:
            self._ended_repairs[job] = False
            if running := self._jobs.pop(job, None):
                running.halt()

    def start_over(self, stripes: Collection[int]) -> None:
        for (stripe, _part), job in self._jobs.items():
            if stripe in stripes:
                job.start_over()

    def knows(self, job: JobId) -> bool:
        return job in self._jobs or job in self._ended_repairs

    def give(self, job: JobId, gift: Gift) -> bool:
        """Whether the job still waits for rows from another root."""
        return job in self._jobs and self._jobs[job].take(gift)

    def _ended(self, running: RunningJob, error: ShortageError | None) -> None:
        job = running.job
        if error is not None:
            self._context.act(JobStalled(self._operation, job.id, self._beliefs.reason_for(error)))
            return
        del self._jobs[job.id]
        if isinstance(job, Repair):
            self._ended_repairs[job.id] = True
