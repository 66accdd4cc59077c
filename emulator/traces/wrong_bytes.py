"""Where wrong bytes entered the operations that ended `corrupt`."""

from collections import defaultdict
from collections.abc import Collection

from msgspec import Struct, field

from meshmend.emulator.recording import records
from meshmend.emulator.recording.account import kept_flows
from meshmend.emulator.traces.plans import giving_flows
from meshmend.nodes.link.frames import Address
from meshmend.nodes.network import Edge
from meshmend.nodes.notes import Flow, JobId, Planned
from meshmend.nodes.stripe import NodeId


class NoisyLink(Struct):
    """One direction. The counts are of the hops that went into wrong results."""

    source: str = field(name="from")
    target: str = field(name="to")
    damaged_symbols: int = 0
    corrected_symbols: int = 0
    miscorrected_symbols: int = 0


class Sources(Struct):
    """Of one operation's wrong bytes."""

    strategy: str
    operation: int
    vertices: list[str] = []  # that lie, or read wrong bytes from their disks
    links: list[NoisyLink] = []


class SourceFinder:
    """Follows one strategy's run. Of a node that was stored right, it keeps nothing."""

    def __init__(self, strategy: str) -> None:
        self._strategy = strategy
        self._found: dict[int, Sources] = {}
        self._own_plans: dict[tuple[int, JobId], list[Planned]] = defaultdict(list)
        self._giving_plans: dict[JobId, list[Planned]] = defaultdict(list)  # in any operation
        self._liars: set[str | None] = set()
        self._wrong_nodes: set[NodeId] = set()
        # The hops that went into wrong results, each with the operations of those results.
        self._suspects: dict[tuple[Address, Edge], set[int]] = defaultdict(set)
        self._links: dict[tuple[int, Edge], NoisyLink] = {}

    def sources(self) -> list[Sources]:
        return [self._found[number] for number in sorted(self._found)]

    def add(self, record: records.Record) -> None:
        match record:
            case records.Traffic() if _let_damage_through(record):
                self._add_traffic(record)
            case records.Fault(kind="lie"):
                self._liars.add(record.vertex)
            case Planned():
                self._own_plans[record.operation, record.job].append(record)
                for coordinate in record.also:
                    self._giving_plans[record.stripe, coordinate].append(record)
            case records.Stored():
                self._add_store(record)

    def _add_store(self, stored: records.Stored) -> None:
        own = self._own_plans.pop((stored.operation, stored.job), [])
        node = None if stored.coordinate is None else (stored.stripe, stored.coordinate)
        giving = [] if node is None else self._giving_plans.pop(node, [])
        if not stored.wrong_symbols:
            self._wrong_nodes.discard(node)
            return
        sources = self._found.setdefault(
            stored.operation, Sources(self._strategy, stored.operation)
        )
        vertices = []
        for plan, flow in kept_flows(stored.kept, own, stored.vertex):
            steps = flow.upstream(flow.steps[0].step)
            self._suspect_hops(stored, plan, flow, steps)
            if not stored.spoiled_by:  # as in older traces, or if the helper has failed since
                is_older = stored.size is None  # a newer trace would have named a lying relay
                helping = {step.step for step in flow.steps if step.helps or is_older}
                vertices += self._spoilers(stored, flow, steps & helping)
            # Steps that only take other nodes home cannot have spoiled this one.
            on_the_way = {step.vertex for step in flow.steps if step.step in steps and step.rows}
            vertices += [vertex for vertex in stored.spoiled_by if vertex in on_the_way]
        for plan, flow, last in giving_flows(stored, giving):
            self._suspect_hops(stored, plan, flow, flow.upstream(last))
            vertices += self._spoilers(stored, flow, flow.upstream(last))
        sources.vertices = list(dict.fromkeys(sources.vertices + vertices))
        if node is not None:
            self._wrong_nodes.add(node)

    def _suspect_hops(
        self, stored: records.Stored, plan: Planned, flow: Flow, steps: Collection[int]
    ) -> None:
        for step, link in flow.hops():
            if step.step in steps:
                address = Address(plan.operation, plan.stripe, plan.epoch, step.step)
                self._suspects[address, link].add(stored.operation)

    def _spoilers(self, stored: records.Stored, flow: Flow, steps: Collection[int]) -> list[str]:
        """The vertices of these steps that lie, or that read a node which was rebuilt wrong."""
        return [
            step.vertex
            for step in flow.steps
            if step.step in steps and step.rows
            if (step.vertex in self._liars and (step.helps or step.vertex != stored.vertex))
            or any((stored.stripe, node) in self._wrong_nodes for node in step.nodes)
        ]

    def _add_traffic(self, traffic: records.Traffic) -> None:
        """These lines come last, when every store is known."""
        ends = traffic.source, traffic.target
        for operation in self._suspects.get((traffic.address, ends), ()):
            if (link := self._links.get((operation, ends))) is None:
                link = self._links[operation, ends] = NoisyLink(*ends)
                self._found[operation].links.append(link)
            link.damaged_symbols += traffic.damaged_symbols
            link.corrected_symbols += traffic.corrected_symbols
            link.miscorrected_symbols += traffic.miscorrected_symbols


def _let_damage_through(traffic: records.Traffic) -> bool:
    """Where messages were repeated, the damage that was not corrected was noticed."""
    uncorrected = traffic.damaged_symbols > traffic.corrected_symbols
    return traffic.miscorrected_symbols > 0 or (uncorrected and not traffic.repeated_messages)
