"""Steps that alter what they pass on, for testing the defence against them.

A driver gives them to a node in place of the honest ones, which know nothing of lying.
"""

import numpy as np
from msgspec import structs

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.hardware.corruption import Lie, spoil
from meshmend.nodes.context import NodeContext
from meshmend.nodes.link.frames import Address, Frame
from meshmend.nodes.orders import Question
from meshmend.nodes.planning.plan import Step
from meshmend.nodes.steps.answer import AnswerStep
from meshmend.nodes.steps.running import Position, RunningStep
from meshmend.nodes.steps.table import StepTable
from meshmend.nodes.steps.transfer import TransferStep


class Liar(StepTable):
    """Honest until `start_lying`, and always in the steps whose output stays on its vertex."""

    def __init__(self, context: NodeContext) -> None:
        super().__init__(context)
        self.lie = Lie(seed=0, chance=0)
        self.random = np.random.default_rng(0)
        self.unaltered: dict[Address, Bytes] = {}  # what audited steps computed

    def start_lying(self, lie: Lie) -> None:
        self.lie, self.random = lie, np.random.default_rng(lie.seed)

    def _new_step(self, position: Position, what: Step) -> RunningStep:
        if all(hop.taker.vertex == self._context.vertex for hop in position.duty.outputs):
            return super()._new_step(position, what)
        step: _LyingTransfer | _LyingAnswer
        if isinstance(position.order.work, Question):
            step = _LyingAnswer(self._context, position)
        else:
            step = _LyingTransfer(self._context, position, what)
        step.liar = self
        return step


class _LyingTransfer(TransferStep):
    liar: Liar

    def _compute(self, frame: Frame, inputs: list[Frame], stored: Bytes | None) -> None:
        super()._compute(frame, inputs, stored)
        assert frame.body is not None
        lie, random = self.liar.lie, self.liar.random
        if self._transfer.audited:
            self.liar.unaltered[self.address] = frame.body
        if random.random() < lie.chance:
            frame.body, frame.coded = spoil(frame.body, lie.wrong_bytes, random), None


class _LyingAnswer(AnswerStep):
    liar: Liar

    def start(self) -> None:
        key, audited, cover = self.audited_address, self.context.audited, self.liar.lie.cover
        if key in audited and not self._question.ranges:
            received, sent = audited[key]
            unaltered = self.liar.unaltered.pop(key, sent)
            if cover == "blame" and received:
                received = [spoil(received[0], None, self.liar.random), *received[1:]]
            audited[key] = received, unaltered if cover == "deny" else sent
        super().start()

    def accept(self, place: int, frame: Frame) -> None:
        if self.liar.lie.cover == "garble" and frame.body is not None:
            frame = structs.replace(frame, body=frame.body[:, ::-1])
        super().accept(place, frame)
