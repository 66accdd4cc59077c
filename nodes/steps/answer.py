"""Answers the root's question for one subtree: this node's fingerprints, and its children's."""

from functools import partial

import numpy as np

from meshmend.codes.fingerprint import FINGERPRINT_BYTES, fingerprint
from meshmend.nodes.context import NodeContext
from meshmend.nodes.integrity.answers import Answer, sign_answer
from meshmend.nodes.link.frames import Frame, Kind, control_frame
from meshmend.nodes.link.orders import Question
from meshmend.nodes.steps.running import Position, RunningStep


class AnswerStep(RunningStep):
    def __init__(self, context: NodeContext, position: Position, question: Question) -> None:
        super().__init__(context, position)
        self._question = question
        self._answers: dict[int, bytes] = {}
        self._own = Answer([])
        self._reading = False
        self._signed: Frame | None = None

    def awaits(self, child: int) -> bool:
        return child not in self._answers

    def grant(self, credit: int) -> None:
        if self._question.ranges:
            self._fingerprint_stored()
        elif audited := self.context.audited.pop(self.audit_key, None):
            received, sent = audited
            fingerprint_of = partial(fingerprint, seed=self._question.seed)
            self._own.received = [fingerprint_of(rows).tobytes() for rows in received]
            self._own.sent = fingerprint_of(sent).tobytes()
        self._answer_if_complete()

    def accept(self, child: int, frame: Frame) -> None:
        self._answers[child] = b"" if frame.body is None else frame.body.tobytes()
        self._answer_if_complete()

    def _fingerprint_stored(self) -> None:
        context, (operation, stripe) = self.context, self.address[:2]
        held, prints, size = context.disk.rows_held(stripe), [], 0
        # The root checks the rows that it still holds, too.
        if not (context.holds_whole(stripe) or (self.parent is None and held)):
            return
        for start, stop in self._question.ranges:
            stored = context.disk.read(operation, stripe, held, start, stop)
            assert stored is not None
            prints.append(fingerprint(stored, self._question.seed))
            size += stored.size
        rows = np.zeros((context.config.code.l, len(prints) * FINGERPRINT_BYTES), np.uint8)
        rows[list(held)] = np.concatenate(prints, axis=1)
        self._own.stored = rows.tobytes()
        if size and not context.instant_hardware:
            self._reading = True
            context.after_hardware(size, size, 0, self._finish_reading)

    def _finish_reading(self) -> None:
        self._reading = False
        if self._signed is not None:
            self.report(self._signed)

    def _answer_if_complete(self) -> None:
        if len(self._answers) < len(self.children):
            return
        self.done = True
        self._own.children = [self._answers[child] for child in range(len(self.children))]
        key = self.context.secrets.key_with(self._question.root)
        signed = sign_answer(self._own, key, self.address, self._question)
        self._signed = control_frame(Kind.ANSWER, self.address, signed)
        if not self._reading:
            self.report(self._signed)
