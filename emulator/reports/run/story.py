"""An operation's story: the faults, what the root learned of them, and what it did about it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from meshmend.emulator.common.units import counted, listed
from meshmend.emulator.recording.records import Ended, Record, Retried, Sent, Stalled, Stored
from meshmend.emulator.reports.run.checks import Checks
from meshmend.emulator.reports.run.incidents import Incident, Timed
from meshmend.emulator.reports.run.plans import helpers_of
from meshmend.emulator.reports.wording import named
from meshmend.emulator.results.result import Operation
from meshmend.nodes.network import NS_PER_SECOND
from meshmend.nodes.notes import Accused, Disputed, Planned, Polled, Troubled

MOST_TURNS = 50
# Of one subject, and of several.
_FAULT_VERBS = {
    "crash": ("crashes", "crash"),
    "restart": ("restarts", "restart"),
    "cut": ("is cut", "are cut"),
    "heal": ("is healed", "are healed"),
    "lie": ("starts to lie", "start to lie"),
    "lose": ("loses data", "lose data"),
    "die": ("fails, and is not replaced", "fail, and are not replaced"),
    "rebuild": ("has its lost data rebuilt", "have their lost data rebuilt"),
}
_EARLIER_VERBS = {
    "crash": ("is down", "are down"),
    "cut": ("is cut", "are cut"),
    "lie": ("is lying", "are lying"),
    "lose": ("lacks data", "lack data"),
    "die": ("has failed, and is not replaced", "have failed, and are not replaced"),
}

Entry = tuple[int, str]  # the time from the operation's start, and a sentence


@dataclass
class _Turn:
    time_ns: int
    text: str
    stripes: set[int] = field(default_factory=set)


class Story:
    """`incidents` are those of the time that the page shows."""

    def __init__(self, operation: Operation, incidents: Sequence[Timed]) -> None:
        self._one_stripe = operation.stripes == 1 and operation.kind != "read"
        self._codewords = operation.codewords
        self._root = (
            "A root" if operation.disk_write_bytes.keys() - {operation.target} else "The root"
        )
        self._operation = operation
        self._faults = list(_fault_entries(incidents))
        self._wipes = [x for x in incidents if x.incident.kind in ("crash", "lose")]
        self._checks = Checks()
        self._polled_ns = 0
        self._first_repeat: Entry | None = None
        self._liars: set[str] = set()
        self._turns: list[_Turn] = []
        self._told: dict[tuple[int, str], _Turn] = {}  # by the number of faults before it
        self._left_out = 0

    def add_plan(self, time_ns: int, plan: Planned, last: Planned | None) -> None:
        wipes = (ns for ns, each in self._wipes if each.vertex == plan.root)
        if any(self._polled_ns <= ns <= time_ns for ns in wipes):
            self._checks.interrupt()  # the root lost what it had, right or wrong
        outcome, discarded = self._checks.plan(plan, last)
        if outcome:
            self._tell(time_ns, f"{self._root} {outcome}", plan.stripe)
        if plan.audit:
            helpers = helpers_of(plan) if self._one_stripe else []
            source = f" from {named('helper', helpers)}" if helpers else ""
            text = f"fetches one slice again{source}, to see where it goes wrong"
        elif last is not None:
            text = self._change(plan, last, discarded=discarded)
        elif self._one_stripe:
            text = _first_plan(plan)
        else:
            return
        self._tell(time_ns, f"{self._root} {text}", plan.stripe)

    def add(self, time_ns: int, record: Record) -> None:
        if isinstance(record, Accused):
            self._liars.add(record.vertex)
        if text := self._check(time_ns, record) or self._sentence(record):
            stripe = getattr(record, "stripe", None)
            self._tell(time_ns, text, stripe, last=isinstance(record, Ended))

    def add_repeat(self, time_ns: int, sent: Sent) -> None:
        repeat = time_ns, f"{sent.source} → {sent.target}"
        self._first_repeat = min(repeat, self._first_repeat or repeat)

    def entries(self) -> list[Entry]:
        turns = [
            (turn.time_ns, turn.text)
            if self._one_stripe or not turn.stripes
            else (turn.time_ns, f"{turn.text} ({counted(len(turn.stripes), 'stripe')})")
            for turn in self._turns
        ]
        if self._left_out:
            turns.insert(MOST_TURNS, (turns[MOST_TURNS - 1][0], f"… and {self._left_out:,} more"))
        return sorted(self._faults + self._repeats() + turns, key=lambda entry: entry[0])

    def _repeats(self) -> list[Entry]:
        """A summary trace does not say when they were."""
        if not (count := self._operation.repeated_messages):
            return []
        total = f"{counted(count, 'message')} to be sent again"
        if self._first_repeat is None:
            return [(round(self._operation.seconds * NS_PER_SECOND), f"Noise has caused {total}")]
        time_ns, link = self._first_repeat
        return [(time_ns, f"The first repeat, on the link {link}. In all, noise causes {total}")]

    def _check(self, time_ns: int, record: Record) -> str | None:
        text = None
        match record:
            case Polled():
                self._polled_ns, text = time_ns, self._checks.poll(record)
            case Stored():
                text = self._checks.store(record.stripe)
            case Stalled():
                self._checks.interrupt()
        return text and f"{self._root} {text}"

    def _tell(self, time_ns: int, text: str, stripe: int | None, *, last: bool = False) -> None:
        """Many stripes meet the same trouble, which is told once until the next fault."""
        key = bisect_right(self._faults, time_ns, key=lambda entry: entry[0]), text
        turn = self._told.get(key)
        if turn is None or (self._one_stripe and turn is not self._turns[-1]):
            if len(self._turns) >= MOST_TURNS and not last:
                self._left_out += 1
                return
            turn = self._told[key] = _Turn(time_ns, text)
            self._turns.append(turn)
        if stripe is not None:
            turn.stripes.add(stripe)

    def _sentence(self, record: Record) -> str | None:
        root = self._root
        match record:
            case Troubled(missing=None):
                links = named("link", map(" - ".join, record.links))
                return f"{root} learns that it cannot use the {links}"
            case Troubled():
                return f"{root} learns that helper {record.missing} cannot give its data"
            case Accused():
                return f"{root} finds vertex {record.vertex} lying: {record.evidence}"
            case Disputed():
                return f"The ends of the link {' - '.join(record.link)} contradict each other"
            case Stalled():
                return f"The operation is stalled: {record.reason}"
            case Retried():
                return "The operation tries again"
            case Ended():
                return ": ".join(filter(None, ("The operation ends", record.status, record.reason)))
        return None

    def _change(self, plan: Planned, last: Planned, *, discarded: bool) -> str:
        liars = sorted(self._liars & _vertices(last) - _vertices(plan))
        changes = [f"drops the {named('liar', liars)}"] if liars else []
        if self._one_stripe:
            before, now = helpers_of(last), helpers_of(plan)
            if gone := [name for name in before if name not in now and name not in liars]:
                changes.append(f"drops {named('helper', gone)}")
            if new := [name for name in now if name not in before]:
                changes.append(f"adds {named('helper', new)}")
            if not changes and set(plan.links()) != set(last.links()):
                changes.append("takes other routes from the same helpers")
        text = "plans again"
        columns = sum(flow.columns for flow in plan.flows)
        share = f"the {100 * columns / (self._codewords or 1):.3g}%"
        if discarded:
            part = f"{share} that was wrong" if columns < self._codewords else "all that it had"
            text += f", having discarded {part if self._one_stripe else 'what was wrong'}"
        elif self._one_stripe and columns < self._codewords:
            text += f", for {share} that it still lacks"
        if changes:
            text += f". It {listed(changes)}"
        if plan.flows[0].fallback and not last.flows[0].fallback:
            text += ". Too few helpers are in reach, so it decodes"
        return text


def _vertices(plan: Planned) -> set[str]:
    return {step.vertex for flow in plan.flows for step in flow.steps}


def _first_plan(plan: Planned) -> str:
    flow, helpers = plan.flows[0], helpers_of(plan)
    if not helpers:
        return "needs nothing from other vertices"
    if flow.messages == "copy":
        return f"copies its node from {named('vertex', helpers)}"
    if flow.fallback:
        return (
            f"has too few helpers in reach, so it plans to decode from {named('helper', helpers)}"
        )
    if flow.used == "planner":
        return f"follows the scheme that it was given, with {named('helper', helpers)}"
    along = " along a forest," * (flow.search == "forest")
    return f"plans {flow.used}{along} with {named('helper', helpers)}"


def _subject(fault: Incident) -> tuple[str, str]:
    if fault.link:
        return "the link", " - ".join(fault.link)
    if fault.disk is not None:
        return "disk", f"{fault.disk} on host {fault.vertex}"
    return "vertex", str(fault.vertex)


def _fault_entries(incidents: Sequence[Timed]) -> Iterator[Entry]:
    """A rack's crash has a line for each of its vertices, and is one entry."""
    alike = groupby(incidents, lambda x: (x[0], x[1].kind, _subject(x[1])[0], x[1].operation))
    for (time_ns, kind, noun, operation), group in alike:
        names = [_subject(fault)[1] for _time_ns, fault in group]
        verbs = (_EARLIER_VERBS if time_ns < 0 else _FAULT_VERBS)[kind]
        text = "from before the start, " * (time_ns < 0)
        text += f"{named(noun, names)} {verbs[len(names) > 1]}"
        text += f" (operation {operation})" * (operation is not None)
        yield max(0, time_ns), text[0].upper() + text[1:]
