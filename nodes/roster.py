"""The duties that a node has now: starts them, routes frames to them, and ends them."""

from collections.abc import Callable, Collection
from functools import partial

import msgspec

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.duty import Duty, Station
from meshmend.nodes.frames import Address, Frame, Kind, control_frame
from meshmend.nodes.orders import Trouble, Work, unpack_order
from meshmend.nodes.pipeline import Pipeline
from meshmend.nodes.poll import Poll

_FROM_CHILDREN = frozenset({Kind.DATA, Kind.ANSWER, Kind.TROUBLE})
_TROUBLE = Kind.TROUBLE


def read_trouble(frame: Frame) -> Trouble:
    assert frame.body is not None
    return msgspec.msgpack.decode(frame.body.tobytes(), type=Trouble)


class Roster:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._duties: dict[Address, Duty] = {}
        self._by_child: dict[Address, tuple[Duty, int]] = {}

    def __len__(self) -> int:
        return len(self._duties)

    def receive(self, port: str, frame: Frame) -> None:
        """A frame for a duty that has ended, as in an abandoned plan, is dropped."""
        kind = frame.kind
        if kind in _FROM_CHILDREN:
            if (waiting := self._by_child.get(frame.address)) is None:
                return
            duty, child = waiting
            if kind is _TROUBLE:
                self._give_up(duty, read_trouble(frame))
                return
            duty.accept(child, frame)
            if duty.done:
                self._forget(duty)
        elif kind is Kind.CREDIT:
            if (granted := self._duties.get(frame.address)) is not None:
                self._grant(granted, frame.index)
        elif kind is Kind.ABORT:
            self.abort(frame.address)
        else:
            assert frame.body is not None
            report = partial(self._station.outbox.send, port)
            self.start(frame.address, frame.body[0], frame.index, port, report)

    def start(
        self,
        address: Address,
        orders: Bytes,
        credit: int,
        parent: str | None,
        report: Callable[[Frame], None],
    ) -> None:
        """Take on the top step of these orders, and pass the rest down."""
        order, subtrees = unpack_order(orders)
        station = self._station
        duty: Duty
        if isinstance(order.duty, Work):
            kind = Kind.PLAN
            duty = Pipeline(station, address, parent, report, order.children, order.duty)
        else:
            kind = Kind.QUESTION
            duty = Poll(station, address, parent, report, order.children, order.duty)
        if any(child.vertex in station.outbox.ports_down for child in order.children):
            self._complain(duty, self._links_down())
        elif duty.needs_data and parent is not None and not station.holds_whole(address.stripe):
            self._complain(duty, Trouble(missing=station.vertex))
        else:
            self._duties[address] = duty
            for child, (port, child_address) in enumerate(duty.children):
                self._by_child[child_address] = (duty, child)
                frame = control_frame(kind, child_address, subtrees[child])
                frame.index = duty.first_credit(child)
                station.outbox.send(port, frame)
            self._grant(duty, credit)

    def abort(self, address: Address) -> None:
        """End a duty, and the duties below it that are still at work."""
        if (duty := self._duties.get(address)) is None:
            return
        self._forget(duty)
        for child, (port, child_address) in enumerate(duty.children):
            if duty.awaits(child):
                self._station.outbox.send(port, Frame(Kind.ABORT, child_address))

    def lose_port(self, port: str, *, noise: bool) -> None:
        """End what used the link. Only its upper end can tell the root."""
        for duty in list(self._duties.values()):
            if duty.parent == port:
                self.abort(duty.address)
            elif any(
                to == port and duty.awaits(child) for child, (to, _) in enumerate(duty.children)
            ):
                noisy = Trouble(noise=(self._station.vertex, port))
                self._give_up(duty, noisy if noise else self._links_down())

    def lose_data(self, stripes: Collection[int]) -> None:
        for duty in list(self._duties.values()):
            if duty.needs_data and duty.parent is not None and duty.address.stripe in stripes:
                self._give_up(duty, Trouble(missing=self._station.vertex))

    def _grant(self, duty: Duty, credit: int) -> None:
        duty.grant(credit)
        if duty.done:
            self._forget(duty)

    def _forget(self, duty: Duty) -> None:
        del self._duties[duty.address]
        for _port, child_address in duty.children:
            del self._by_child[child_address]

    def _links_down(self) -> Trouble:
        ports = self._station.config.network.sorted(self._station.outbox.ports_down)
        return Trouble(links=tuple((self._station.vertex, port) for port in ports))

    def _give_up(self, duty: Duty, trouble: Trouble) -> None:
        self.abort(duty.address)
        self._complain(duty, trouble)

    def _complain(self, duty: Duty, trouble: Trouble) -> None:
        duty.report(control_frame(Kind.TROUBLE, duty.address, msgspec.msgpack.encode(trouble)))
