"""An operation's story: the faults, what the root learned of them, and what it did about it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from meshmend.emulator.common.units import counted
from meshmend.emulator.recording.records import Ended, Fault, Record, Retried, Stalled
from meshmend.emulator.reports.run.plans import helpers_of
from meshmend.emulator.reports.wording import named
from meshmend.emulator.results.result import Operation
from meshmend.nodes.notes import Accused, Disputed, Planned, Polled, Troubled

MOST_TURNS = 50
# Of one subject, and of several.
_FAULT_VERBS = {
    "crash": ("crashes", "crash"),
    "restart": ("restarts", "restart"),
    "cut": ("is cut", "are cut"),
    "heal": ("is healed", "are healed"),
    "lie": ("starts to lie", "start to lie"),
}

Entry = tuple[int, str]  # the time from the operation's start, and a sentence


@dataclass
class _Turn:
    time_ns: int
    text: str
    stripes: set[int] = field(default_factory=set)


class Story:
    """`faults` are those of the time that the page shows."""

    def __init__(self, operation: Operation, faults: Sequence[tuple[int, Fault]]) -> None:
        self._one_stripe = operation.stripes == 1 and operation.kind != "read"
        self._codewords = operation.codewords
        self._root = (
            "A root" if operation.disk_write_bytes.keys() - {operation.target} else "The root"
        )
        self._faults = list(_fault_entries(faults))
        self._liars: set[str] = set()
        self._turns: list[_Turn] = []
        self._told: dict[tuple[int, str], _Turn] = {}  # by the number of faults before it
        self._left_out = 0

    def add_plan(self, time_ns: int, plan: Planned, last: Planned | None) -> None:
        if plan.audit:
            text = "fetches one slice again, to see where it goes wrong"
        elif last is not None:
            text = self._change(plan, last)
        elif self._one_stripe:
            text = _first_plan(plan)
        else:
            return
        self._tell(time_ns, f"{self._root} {text}", plan.stripe)

    def add(self, time_ns: int, record: Record) -> None:
        if isinstance(record, Accused):
            self._liars.add(record.vertex)
        if text := self._sentence(record):
            stripe = getattr(record, "stripe", None)
            self._tell(time_ns, text, stripe, last=isinstance(record, Ended))

    def entries(self) -> list[Entry]:
        turns = [
            (turn.time_ns, turn.text)
            if self._one_stripe or not turn.stripes
            else (turn.time_ns, f"{turn.text} ({counted(len(turn.stripes), 'stripe')})")
            for turn in self._turns
        ]
        if self._left_out:
            turns.insert(MOST_TURNS, (turns[MOST_TURNS - 1][0], f"… and {self._left_out:,} more"))
        return sorted(self._faults + turns, key=lambda entry: entry[0])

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
            case Polled(audit=True):
                return f"{root} asks each vertex what it got and sent of that slice"
            case Polled():
                return f"{root} checks what it has against the nodes' fingerprints"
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

    def _change(self, plan: Planned, last: Planned) -> str:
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
        if self._one_stripe and columns < self._codewords:
            text += f", for the {100 * columns / self._codewords:.3g}% that it still lacks"
        if changes:
            text += f". It {' and '.join(changes)}"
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


def _subject(fault: Fault) -> tuple[str, str]:
    if fault.link:
        return "the link", " - ".join(fault.link)
    if fault.disk is not None:
        return "disk", f"{fault.disk} on host {fault.vertex}"
    return "vertex", str(fault.vertex)


def _fault_entries(faults: Sequence[tuple[int, Fault]]) -> Iterator[Entry]:
    """A rack's crash has a line for each of its vertices, and is one entry."""
    alike = groupby(faults, lambda each: (each[0], each[1].kind, _subject(each[1])[0]))
    for (time_ns, kind, noun), group in alike:
        names = [_subject(fault)[1] for _time_ns, fault in group]
        text = f"{named(noun, names)} {_FAULT_VERBS[kind][len(names) > 1]}"
        yield time_ns, text[0].upper() + text[1:]
