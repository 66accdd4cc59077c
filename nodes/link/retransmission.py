"""The link protocol of a noisy link: frames come out intact and in order, or the link breaks.

Noise damages packets but never loses one, so no timer is needed. Both ends number the packets
of each direction as they pass. The receiver of a damaged packet asks for that number again; the
request may itself come damaged, and is then asked for in the same way.

When a packet has used up its repeats, its sender signals a break and ignores the link until the
break is echoed. Both ends then start afresh, and give up the work that used the link.
"""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec import Struct

from meshmend.nodes.link.frames import Address, Frame, FrameError, Kind
from meshmend.nodes.link.packets import BodyError, Packet, Protection, seal, unseal

# The asker cannot know which job a damaged packet was for.
_NO_ADDRESS = Address(0, 0, 0, 0)
# A request is only a header. If most headers are unreadable, requests for requests pile up without
# end, and no packet uses up its repeats. So unreadable headers may lead readable ones by this much.
_UNREADABLE_LEAD_PER_TRY = 2


class Send(Struct, gc=False):
    port: str
    frame: Frame
    packet: Packet | None = None  # the frame's protected form, on a noisy link
    repeat: bool = False


class SendBreak(Struct, frozen=True):
    """Signal "start afresh" on a noisy link. Like a serial line's break, noise cannot hide it."""

    port: str


class Corrected(Struct, frozen=True):
    """What the link code made of the packet that just arrived. It may be wrong."""

    packet: bytes


LinkAction = Send | SendBreak | Corrected


class LinkBrokenError(Exception):
    """The link has started afresh; frames that were on their way are gone."""


@dataclass(slots=True)
class _Unconfirmed:
    frame: Frame
    packet: Packet
    sequence: int | None  # None for a request to repeat, which needs no order
    repeats: int = 0


class ReliableLink:
    """One end of a noisy link. It calls `act` with what it wants done."""

    def __init__(
        self, port: str, protection: Protection, act: Callable[[LinkAction], None]
    ) -> None:
        self.protection = protection
        self._port = port
        self._act = act
        self.reset()

    def reset(self, *, awaiting_echo: bool = False) -> None:
        self._awaiting_echo = awaiting_echo
        self._packets_sent = self._packets_seen = self._unreadable_lead = 0
        self._next_out = self._next_in = 0
        self._unconfirmed: dict[int, _Unconfirmed] = {}  # by packet number
        self._early: dict[int, Frame] = {}  # by sequence number

    def send(self, frame: Frame) -> None:
        packet = seal(frame, self._next_out, self._next_in, self.protection)
        self._transmit(_Unconfirmed(frame, packet, self._next_out))
        self._next_out += 1

    def receive(self, data: bytes) -> list[Frame]:
        """The frames that this packet makes ready."""
        if self._awaiting_echo:
            self._awaiting_echo = bool(data)
            return []
        if not data:
            raise self._break(awaiting_echo=False)
        self._packets_seen += 1
        try:
            frame, sequence, acknowledged, corrected = unseal(data, self.protection)
        except FrameError as error:
            self._count_header(readable=isinstance(error, BodyError))
            self._ask_again(self._packets_seen - 1)
            return []
        self._count_header(readable=True)
        if corrected:
            self._act(Corrected(corrected))
        self._confirm(acknowledged)
        if frame.kind == Kind.REPEAT:
            self._repeat(frame.index)
            return []
        self._early[sequence] = frame
        ready = []
        while self._next_in in self._early:
            ready.append(self._early.pop(self._next_in))
            self._next_in += 1
        return ready

    def _transmit(self, item: _Unconfirmed) -> None:
        self._unconfirmed[self._packets_sent] = item
        self._packets_sent += 1
        self._act(Send(self._port, item.frame, item.packet, repeat=item.repeats > 0))

    def _confirm(self, acknowledged: int) -> None:
        self._unconfirmed = {
            number: item
            for number, item in self._unconfirmed.items()
            if item.sequence is None or item.sequence >= acknowledged
        }

    def _count_header(self, *, readable: bool) -> None:
        self._unreadable_lead = max(0, self._unreadable_lead + (-1 if readable else 1))
        if self._unreadable_lead > _UNREADABLE_LEAD_PER_TRY * (self.protection.retries + 1):
            raise self._break(awaiting_echo=True)

    def _ask_again(self, number: int) -> None:
        request = Frame(Kind.REPEAT, _NO_ADDRESS, number)
        self._transmit(
            _Unconfirmed(request, seal(request, 0, self._next_in, self.protection), None)
        )

    def _repeat(self, number: int) -> None:
        item = self._unconfirmed.pop(number)
        if item.repeats == self.protection.retries:
            raise self._break(awaiting_echo=True)
        item.repeats += 1
        self._transmit(item)

    def _break(self, *, awaiting_echo: bool) -> LinkBrokenError:
        self.reset(awaiting_echo=awaiting_echo)
        self._act(SendBreak(self._port))
        return LinkBrokenError()
