"""The cluster manager: gives each root its assignment, and has a stalled root try again.

It knows which rows are lost, which roots are down, and when anything comes back. It tells a node
none of that, and takes no decision of a repair: helpers and routes are the root's choice.
"""

from collections import defaultdict
from dataclasses import dataclass

from meshmend.emulator.common.units import format_time
from meshmend.emulator.engines.interface import Engine
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Ended, Retried, Started
from meshmend.emulator.results.result import Status
from meshmend.emulator.scenario.events import Request
from meshmend.emulator.scenario.prepare import Setup
from meshmend.nodes.interface import Assignment, Cancel
from meshmend.nodes.notes import Stalled


@dataclass
class OpenOperation:
    number: int
    request: Request
    start_ns: int
    wanted: dict[int, tuple[int, ...] | None]  # by stripe, until it is stored
    stripes: int
    next_epoch: int = 0  # a root forgets its epochs in a crash
    returns_seen: int = 0  # those that cannot help it, as they came before its last try
    first_stall_ns: int | None = None


class ClusterManager:
    def __init__(self, setup: Setup, engine: Engine, journal: Journal) -> None:
        self.operations: dict[int, OpenOperation] = {}
        self.stalled: dict[int, str] = {}  # why, by operation
        self.down: set[str] = set()
        self._setup = setup
        self._engine = engine
        self._journal = journal
        self._lost_rows: dict[tuple[str, int], set[int]] = defaultdict(set)
        self._returns = 0  # restarts, heals and restored stripes so far

    def start(self, number: int, request: Request) -> None:
        root, now_ns = request.root, self._engine.now_ns
        wanted: dict[int, tuple[int, ...] | None] = dict.fromkeys(self._setup.stripes_of(request))
        if request.rows is not None:
            for stripe in wanted:
                self._lost_rows[root, stripe].update(request.rows)
                wanted[stripe] = tuple(sorted(self._lost_rows[root, stripe]))
        operation = OpenOperation(number, request, now_ns, wanted, len(wanted))
        operation.returns_seen = self._returns
        self.operations[number] = operation
        self._journal.add(now_ns, Started(number, request.kind, root, len(wanted)))
        if root in self.down:
            self._stall_without_root(operation)
        else:
            self._assign(operation)

    def note_crash(self, vertex: str) -> None:
        for operation in self.operations.values():
            if operation.request.root == vertex:
                self._stall_without_root(operation)

    def note_return(self) -> None:
        """A vertex or a link is back."""
        self._returns += 1

    def note_stall(self, operation: OpenOperation, time_ns: int, reason: str) -> None:
        self.stalled[operation.number] = reason
        if operation.first_stall_ns is None:
            operation.first_stall_ns = time_ns

    def note_stored(self, operation: OpenOperation, stripe: int) -> None:
        if (rows := operation.wanted.pop(stripe)) is not None:
            self._lost_rows[operation.request.root, stripe].difference_update(rows)
            self._returns += 1
            operation.returns_seen += 1

    def retry_stalled(self) -> None:
        """Each stalled operation tries again if something has come back since its last try."""
        for number in sorted(self.stalled):
            operation = self.operations[number]
            if operation.returns_seen < self._returns and operation.request.root not in self.down:
                self._journal.add(self._engine.now_ns, Retried(number))
                self._assign(operation)

    def may_restore_more(self) -> bool:
        """Whether a repair is at work, whose rows a stalled operation could use."""
        return any(
            number not in self.stalled and operation.request.rows is not None
            for number, operation in self.operations.items()
        )

    def end(
        self, operation: OpenOperation, time_ns: int, status: Status, reason: str | None
    ) -> None:
        if status == "failed":
            reason = f"{reason}{_circumstances(operation, time_ns)}"
        del self.operations[operation.number]
        self.stalled.pop(operation.number, None)
        if operation.request.root not in self.down:
            self._engine.tell(operation.request.root, Cancel(operation.number))
        self._journal.add(time_ns, Ended(operation.number, status, reason))

    def _stall_without_root(self, operation: OpenOperation) -> None:
        now_ns, reason = self._engine.now_ns, f"its root, {operation.request.root}, has crashed"
        self._journal.add(now_ns, Stalled(operation.number, reason))
        self.note_stall(operation, now_ns, reason)

    def _assign(self, operation: OpenOperation) -> None:
        self.stalled.pop(operation.number, None)
        operation.returns_seen = self._returns
        request = operation.request
        assignment = Assignment(
            operation=operation.number,
            wanted=dict(operation.wanted),
            first_epoch=operation.next_epoch,
            helpers=request.helpers,
            tree=request.tree,
            closed_links=self._setup.closed_links(request),
        )
        self._engine.tell(request.root, assignment)


def _circumstances(operation: OpenOperation, end_ns: int) -> str:
    """What a reader needs to make sense of a failed operation's figures."""
    text = ""
    restored = operation.stripes - len(operation.wanted)
    if restored and operation.request.rows is not None:
        text += f" ({restored} of its {operation.stripes} stripes were restored)"
    if operation.first_stall_ns is not None and operation.first_stall_ns < end_ns:
        after = format_time(operation.first_stall_ns - operation.start_ns)
        text += f"; it first stalled after {after}, and waited in vain for something to come back"
    return text
