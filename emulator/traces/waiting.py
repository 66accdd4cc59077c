"""What each vertex of one operation has waited for so far."""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from meshmend.emulator.recording.records import Retried, Sent, Started, Stored
from meshmend.emulator.traces.chains import Cause, Chain, Place, Wait, last_of
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Planned, Troubled

# The whole journey of such a message is the wait that it ends.
_ERRANDS: dict[str, Cause] = {
    "credit": "credit",
    "trouble": "replanning",
    "abort": "replanning",
    "repeat": "repeats",
    "break": "repeats",
}


@dataclass(slots=True)
class _Job:
    """The plan under way for one stripe."""

    epoch: int
    parents: dict[int, int]  # without the root's children: the root sends no slices
    replanned: bool
    inputs: dict[tuple[int, int], Chain] = field(default_factory=dict)  # by step and slice
    # By step: how many slices each grant allows in all.
    grants: dict[int, deque[tuple[int, Chain]]] = field(default_factory=lambda: defaultdict(deque))

    def receive(self, sent: Sent, chain: Chain) -> None:
        if sent.kind == "data" and sent.step in self.parents:
            self.inputs[self.parents[sent.step], sent.index] = chain
        elif sent.kind in ("plan", "credit"):
            grants = self.grants[sent.step]
            grants.append((sent.index + (grants[-1][0] if grants else 0), chain))

    def release(self, sent: Sent) -> tuple[Chain | None, Chain | None]:
        """The last input of a slice, and the credit that let it go."""
        grants = self.grants[sent.step]
        while len(grants) > 1 and grants[0][0] <= sent.index:
            grants.popleft()
        return self.inputs.pop((sent.step, sent.index), None), grants[0][1] if grants else None


class Waiting:
    """`repeats_ns` has the time of the last repeat that each vertex got, for any operation."""

    def __init__(self, started: Started, time_ns: int, repeats_ns: dict[str, int]) -> None:
        self._repeats_ns = repeats_ns
        self.started = started
        self.origin = Chain(time_ns, {})
        self.jobs: dict[int, _Job] = {}
        # The latest chain of each sort, by vertex:
        self.heard: dict[str, Chain] = {}
        self.repeated: dict[str, Chain] = {}  # frames behind a damaged one wait for its repeat
        self.worked: dict[str, Chain] = {}
        self.noticed: dict[str, Chain] = {}
        self.struck: dict[Edge, Chain] = {}  # at the faults that an end has yet to notice
        self.carried: dict[Place, Chain] = {}  # when a link or a card last finished a message

    def at(self, vertex: str) -> Chain:
        return self.heard.get(vertex, self.origin)

    def job(self, sent: Sent) -> _Job | None:
        job = self.jobs.get(sent.stripe)
        return job if job and job.epoch == sent.epoch else None

    def wait_at_root(self, time_ns: int, cause: Cause) -> Chain:
        root = self.started.target
        self.heard[root] = self.at(root).until(time_ns, self._wait(root, time_ns, cause))
        return self.heard[root]

    def _wait(self, vertex: str, time_ns: int, cause: Cause) -> Wait:
        """A link keeps its frames in order, so another operation's repeat holds ours up too."""
        held_up = cause == "processing" and self._repeats_ns.get(vertex) == time_ns
        return "repeats" if held_up else cause, (vertex,), None

    def ready(self, time_ns: int, sent: Sent) -> Chain:
        """The chain of a message as it joins its link's queue."""
        vertex, job = sent.source, self.job(sent)
        is_slice = job is not None and sent.kind == "data" and not sent.repeat
        if job is not None and is_slice:
            chain = last_of(self.origin, *job.release(sent), self.repeated.get(vertex))
            if chain.time_ns < time_ns:  # the disk or processor may have been busy all along
                chain = last_of(chain, self.worked.get(vertex))
        elif sent.kind in ("trouble", "abort"):
            chain = last_of(self.at(vertex), self.noticed.get(vertex))
            return chain.until(time_ns, ("interrupted", (vertex,), None))
        else:
            chain = self.at(vertex)
        ready = chain.until(time_ns, self._wait(vertex, time_ns, "processing"))
        if is_slice and ready is not chain:
            self.worked[vertex] = ready
        return ready

    def errand(self, sent: Sent) -> Cause | None:
        if sent.repeat:
            return "repeats"
        if sent.kind == "plan" and (job := self.job(sent)) and job.replanned:
            return "replanning"
        return _ERRANDS.get(sent.kind)

    def note(self, time_ns: int, note: Planned | Troubled | Retried | Stored) -> None:
        root = self.started.target
        match note:
            case Planned():
                again = note.stripe in self.jobs
                self.wait_at_root(time_ns, "replanning" if again else "processing")
                self.jobs[note.stripe] = _Job(note.epoch, next_steps(note), again)
            case Troubled():
                self.heard[root] = last_of(self.at(root), self.noticed.get(root))
            case Retried():
                self.wait_at_root(time_ns, "stalled")
            case Stored():
                self.wait_at_root(time_ns, "processing")
                self.jobs.pop(note.stripe, None)


def next_steps(plan: Planned) -> dict[int, int]:
    """For each step whose slices travel a further hop, the step that sends them on."""
    parents = {step.step: step.parent for flow in plan.flows for step in flow.steps}
    return {
        step: parent
        for step, parent in parents.items()
        if parent is not None and parents[parent] is not None
    }
