"""The root's charge of one operation: its stripes, a few at a time."""

from collections import deque
from collections.abc import Collection

from meshmend.nodes.context import NodeContext
from meshmend.nodes.interface import Assignment
from meshmend.nodes.link.frames import Address
from meshmend.nodes.notes import Stalled
from meshmend.nodes.planning.task import ShortageError
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.exchange import NoiseError
from meshmend.nodes.root.job import Job
from meshmend.nodes.steps.table import StepTable


class Coordinator:
    def __init__(self, context: NodeContext, steps: StepTable, assignment: Assignment) -> None:
        self._context = context
        self._steps = steps
        self._assignment = assignment
        self._beliefs = Beliefs(context, assignment)
        self._waiting = deque(assignment.wanted)
        self._jobs: dict[int, Job] = {}
        self._running: set[int] = set()
        self._stalled: dict[int, str] = {}

    def go(self) -> None:
        """Start, or try the stalled stripes again in the hope that something has come back."""
        self._beliefs.forget_faults()
        self._waiting.extend(self._stalled)
        self._stalled.clear()
        self._fill()

    def halt(self) -> None:
        self._waiting.clear()
        for job in self._jobs.values():
            job.halt()

    def start_over(self, stripes: Collection[int]) -> None:
        for stripe, job in self._jobs.items():
            if stripe in stripes:
                job.start_over()

    def _fill(self) -> None:
        assignment = self._assignment
        while self._waiting and len(self._running) < self._context.config.in_flight:
            stripe = self._waiting.popleft()
            if stripe not in self._jobs:
                first = Address(assignment.operation, stripe, assignment.first_epoch, 0)
                wanted = assignment.wanted[stripe]
                self._jobs[stripe] = Job(
                    self._context, self._steps, self._beliefs, first, wanted, self._job_ended
                )
            self._running.add(stripe)
            self._jobs[stripe].go()

    def _job_ended(self, stripe: int, error: ShortageError | NoiseError | None) -> None:
        self._running.remove(stripe)
        if isinstance(error, NoiseError):
            self.halt()
            self._stall(str(error), final=True)
            return
        if error is None:
            del self._jobs[stripe]
        else:
            self._stalled[stripe] = str(error)
        self._fill()
        if self._stalled and not self._running:
            self._stall(next(iter(self._stalled.values())), final=False)

    def _stall(self, reason: str, *, final: bool) -> None:
        self._context.actions.append(Stalled(self._assignment.operation, reason, final))
