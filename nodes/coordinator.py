"""The root's charge of one operation: its stripes, a few at a time."""

from collections import deque
from collections.abc import Collection

from meshmend.nodes.duty import Station
from meshmend.nodes.frames import Address
from meshmend.nodes.job import Job
from meshmend.nodes.knowledge import Knowledge
from meshmend.nodes.notes import Stalled
from meshmend.nodes.planning.task import ShortageError
from meshmend.nodes.roster import Roster
from meshmend.nodes.rounds import NoiseError
from meshmend.nodes.signals import Assignment


class Coordinator:
    def __init__(self, station: Station, roster: Roster, assignment: Assignment) -> None:
        self._station = station
        self._roster = roster
        self._assignment = assignment
        self._knowledge = Knowledge(station, assignment)
        self._waiting = deque(assignment.wanted)
        self._jobs: dict[int, Job] = {}
        self._running: set[int] = set()
        self._stalled: dict[int, str] = {}

    def go(self) -> None:
        """Start, or try the stalled stripes again in the hope that something has come back."""
        self._knowledge.forget_faults()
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
        while self._waiting and len(self._running) < self._station.config.in_flight:
            stripe = self._waiting.popleft()
            if stripe not in self._jobs:
                first = Address(assignment.operation, stripe, assignment.first_epoch, 0)
                wanted = assignment.wanted[stripe]
                self._jobs[stripe] = Job(
                    self._station, self._roster, self._knowledge, first, wanted, self._job_ended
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
        self._station.outbox.actions.append(Stalled(self._assignment.operation, reason, final))
