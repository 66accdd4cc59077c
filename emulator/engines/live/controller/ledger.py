"""The controller's books of a live run: records in time order, and every message accounted for."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from meshmend.emulator.hardware.queues import TimeQueue
from meshmend.emulator.recording.journal import Journal
from meshmend.emulator.recording.records import Delivered, Dropped, MessageRecord, Record, Sent
from meshmend.nodes.network import Edge
from meshmend.nodes.resources import Resource


class SortingJournal(Journal):
    """Holds records back for `journal`, since many processes report a little out of order."""

    def __init__(self, journal: Journal) -> None:
        self.meter, self.wants_messages = journal.meter, journal.wants_messages
        self._journal = journal
        self._held: TimeQueue[Callable[[], None]] = TimeQueue()

    def add(self, time_ns: int, record: Record) -> None:
        self._held.at(time_ns, partial(self._journal.add, time_ns, record))

    def add_message(self, time_ns: int, record: MessageRecord) -> None:
        if self.wants_messages:
            self._held.at(time_ns, partial(self._journal.add_message, time_ns, record))

    def count_work(
        self, time_ns: int, resource: Resource, operation: int, busy_ns: float, end_ns: int
    ) -> None:
        count = self._journal.busy.counter(resource)
        self._held.at(time_ns, partial(count, time_ns, operation, busy_ns, end_ns))

    def release(self, through_ns: float = math.inf) -> None:
        for write in self._held.due(through_ns):
            write()


class Ledger:
    """Each message that is sent ends as delivered or dropped. Links are directed here."""

    def __init__(self, journal: Journal) -> None:
        self.messages_sent: Counter[Edge] = Counter()
        self._journal = journal
        self._under_way: dict[Edge, dict[int, tuple[Sent, int]]] = defaultdict(dict)
        self._over_through: dict[Edge, int] = {}

    def links_in_use(self) -> list[Edge]:
        return [link for link, messages in self._under_way.items() if messages]

    def sent(self, time_ns: int, sent: Sent, session: int) -> None:
        link = sent.source, sent.target
        self.messages_sent[link] += 1
        self._journal.count_message(time_ns, sent)
        if session <= self._over_through.get(link, -1):
            self._drop(time_ns, sent)
        else:
            self._under_way[link][sent.message] = sent, session

    def delivered(self, time_ns: int, record: Delivered) -> None:
        del self._under_way[record.source, record.target][record.message]
        self._journal.count_message(time_ns, record)

    def end_sessions(self, time_ns: int, link: Edge, through: int) -> None:
        """The receiver takes nothing more of this session, or of an earlier one."""
        self._over_through[link] = max(through, self._over_through.get(link, -1))
        messages = self._under_way[link]
        for sent, session in list(messages.values()):
            if session <= through:
                del messages[sent.message]
                self._drop(time_ns, sent)

    def close(self, time_ns: int) -> None:
        for messages in self._under_way.values():
            for sent, _session in messages.values():
                self._drop(time_ns, sent)
        self._under_way.clear()

    def _drop(self, time_ns: int, sent: Sent) -> None:
        self._journal.count_message(time_ns, Dropped(*sent.place, sent.message, sent.wire_bytes))
