"""Answers the root's question for one subtree.

Each node signs its own fingerprints together with its children's signed answers. So a relay
cannot change an answer unnoticed, and the root sees on which link a spoiled one came in.
"""

import hmac
from collections.abc import Callable

import msgspec
import numpy as np

from meshmend.codes.fingerprint import FINGERPRINT_BYTES, fingerprint
from meshmend.nodes.duty import Duty, Station, audit_key
from meshmend.nodes.frames import Address, Frame, Kind, control_frame
from meshmend.nodes.orders import Child, Question

_SIGNATURE_BYTES = 16


class Answer(msgspec.Struct, array_like=True):
    children: list[bytes]
    stored: bytes | None = None  # l rows, each with a fingerprint per run
    received: list[bytes] = []
    sent: bytes | None = None


def _signature(key: bytes, address: Address, question: Question, content: bytes) -> bytes:
    signed = msgspec.msgpack.encode((address, question, content))
    return hmac.digest(key, signed, "sha256")[:_SIGNATURE_BYTES]


def open_answer(data: bytes, key: bytes, address: Address, question: Question) -> Answer | None:
    """The answer, if the owner of the key gave it to this very question."""
    signature, content = data[:_SIGNATURE_BYTES], data[_SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, _signature(key, address, question, content)):
        return None
    try:
        return msgspec.msgpack.decode(content, type=Answer)
    except msgspec.DecodeError:
        return None


class Poll(Duty):
    def __init__(
        self,
        station: Station,
        address: Address,
        parent: str | None,
        report: Callable[[Frame], None],
        children: list[Child],
        question: Question,
    ) -> None:
        super().__init__(station, address, parent, report, children)
        self._question = question
        self._answers: dict[int, bytes] = {}
        self._own = Answer([])
        self._ready_ns = 0

    def awaits(self, child: int) -> bool:
        return child not in self._answers

    def grant(self, credit: int) -> None:
        if self._question.runs:
            self._own.stored = self._fingerprint_stored()
        else:
            self._testify()
        self._answer_if_complete()

    def accept(self, child: int, frame: Frame) -> None:
        answer = b"" if frame.body is None else frame.body.tobytes()
        liar = self.station.liar if self.parent is not None else None
        self._answers[child] = liar.relay(answer) if liar else answer
        self._answer_if_complete()

    def _fingerprint_stored(self) -> bytes | None:
        station, (operation, stripe) = self.station, self.address[:2]
        # The root checks the rows that it still holds, too.
        if not (
            station.holds_whole(stripe) or (self.parent is None and station.disk.rows_held(stripe))
        ):
            return None
        held, prints, size = station.disk.rows_held(stripe), [], 0
        for start, stop in self._question.runs:
            stored = station.disk.read(operation, stripe, held, start, stop)
            assert stored is not None
            prints.append(fingerprint(stored, self._question.seed))
            size += stored.size
        read_ns = station.disk_time.finish_ns(station.outbox.now_ns, size)
        self._ready_ns = station.compute_time.finish_ns(read_ns, size)
        answer = np.zeros((station.config.code.l, len(prints) * FINGERPRINT_BYTES), np.uint8)
        answer[list(held)] = np.concatenate(prints, axis=1)
        return answer.tobytes()

    def _testify(self) -> None:
        audited = self.station.audited.pop(audit_key(self.address), None)
        if audited is None:
            return
        received, sent = audited.received, audited.sent
        if self.station.liar and self.parent is not None:
            received, sent = self.station.liar.testify(*audited)
        self._own.received = [fingerprint(rows, self._question.seed).tobytes() for rows in received]
        self._own.sent = fingerprint(sent, self._question.seed).tobytes()

    def _answer_if_complete(self) -> None:
        if len(self._answers) < len(self.children):
            return
        self.done = True
        self._own.children = [self._answers[child] for child in range(len(self.children))]
        content = msgspec.msgpack.encode(self._own)
        key = self.station.secrets.key_with(self._question.root)
        signed = _signature(key, self.address, self._question, content) + content
        frame = control_frame(Kind.ANSWER, self.address, signed)
        if self._ready_ns > self.station.outbox.now_ns:
            self.station.outbox.at(self._ready_ns, lambda: self.report(frame))
        else:
            self.report(frame)
