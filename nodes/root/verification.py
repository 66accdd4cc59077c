"""The root's defence against lying nodes: check a result by fingerprints, and find what spoiled it.

Every map is drawn after the bytes that it checks have arrived, so no liar can aim at its kernel.
Each failed check ends with a slice repaired, or a node or a link removed, so the checks end.
"""

import hmac
import math

import numpy as np

from meshmend.codes.fingerprint import FINGERPRINT_BYTES, fingerprint
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.context import NodeContext
from meshmend.nodes.integrity.answers import Answer
from meshmend.nodes.integrity.consensus import agreed_message, dissenters
from meshmend.nodes.link.orders import ColumnRange, Question, Trouble
from meshmend.nodes.planning.plan import Plan, step_outputs
from meshmend.nodes.planning.task import ShortageError, Task, target_rows
from meshmend.nodes.planning.tree import breadth_first_tree, children_of
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.exchange import TreeExchange, Waiting
from meshmend.nodes.root.progress import Progress, Slice


class Verification:
    def __init__(
        self, context: NodeContext, beliefs: Beliefs, exchange: TreeExchange, progress: Progress
    ) -> None:
        self._context = context
        self._code = context.config.code
        self._beliefs = beliefs
        self._exchange = exchange
        self._progress = progress

    def passes(self, task: Task) -> Waiting[bool]:
        """Whether the result is right. If not, its bad slices are discarded."""
        if not (yield from self._wrong_ranges(task, [self._progress.columns])):
            return True
        slices = self._progress.slices()
        wrong = yield from self._wrong_ranges(task, [arrived.columns for arrived in slices])
        bad = [arrived for arrived in slices if arrived.columns in wrong]
        self._progress.discard(bad)
        if bad and not self._beliefs.evidence.explains(bad[0].plan):
            yield from self._audit(task, bad[0])
        return False

    def _fresh_seed(self) -> bytes:
        moment = repr(self._exchange.address(0)).encode()  # no two epochs have the same
        return hmac.digest(self._context.secrets.seed, moment, "sha256")[:16]

    def _wrong_ranges(self, task: Task, ranges: list[ColumnRange]) -> Waiting[set[ColumnRange]]:
        seed = self._fresh_seed()
        message = yield from self._true_fingerprints(task, Question(task.root, seed, ranges))
        right = matmul(target_rows(self._code, task.lost, task.wanted, task.message_rows), message)
        return {
            columns
            for columns, expected in zip(ranges, np.hsplit(right, len(ranges)), strict=True)
            if not np.array_equal(fingerprint(self._progress.part(columns), seed), expected)
        }

    def _true_fingerprints(self, task: Task, question: Question) -> Waiting[Bytes]:
        """Those of the stripe's message, decoded from the answers of all its nodes in reach."""
        code, liars = self._code, self._context.config.liars or 0
        while True:
            view = self._beliefs.view_for_questions()
            tree = breadth_first_tree(view, view.nearest_first(task.candidates))
            vertices = [branch.vertex for branch in tree]
            answers = yield from self._exchange.ask(vertices, children_of(tree), question)
            if answers is None:
                continue
            prints: dict[int, Bytes] = {}
            for step, answer in answers.items():
                prints |= self._fingerprints_in(answer, vertices[step], task, len(question.ranges))
            own = (
                prints.pop(task.own, None)
                if task.own is not None and len(task.held) < code.l
                else None
            )
            if (message := agreed_message(code, prints, task.holders, liars)) is not None:
                self._accuse_dissenters(task, prints, own, message)
                return message
            if len(answers) == len(tree):  # no answer was spoiled, so no other route can help
                rule = f"{code.k + liars} must agree"
                if not code.any_k_decode or len(set(task.holders)) < code.n:
                    rule = f"those that agree must decode without any {liars} of their hosts"
                raise ShortageError(
                    f"too few honest answers: {len(prints)} nodes gave fingerprints, and {rule}"
                )

    def _fingerprints_in(
        self, answer: Answer, vertex: str, task: Task, ranges: int
    ) -> dict[int, Bytes]:
        """By coordinate, for those that the vertex should hold."""
        context, stripe = self._context, self._exchange.address(0).stripe
        nodes = answer.nodes or context.config.placement.coordinates(stripe, vertex)
        shape = len(nodes), self._code.l, FINGERPRINT_BYTES * ranges
        if answer.stored is None or len(answer.stored) != math.prod(shape):
            return {}
        prints = zip(nodes, np.frombuffer(answer.stored, np.uint8).reshape(shape), strict=True)
        return {
            node: rows
            for node, rows in prints
            if task.holders[node] == vertex
            and (vertex != task.root or node == task.own or context.holds_whole(stripe, node))
        }

    def _accuse_dissenters(
        self, task: Task, prints: dict[int, Bytes], own: Bytes | None, message: Bytes
    ) -> None:
        wrong = [task.holders[node] for node in dissenters(self._code, prints, message)]
        if own is not None and task.own is not None:
            held = list(task.held)
            right = matmul(self._code.generators[task.own][held], message)
            wrong += [] if np.array_equal(own[held], right) else [task.root]
        for vertex in wrong:
            self._beliefs.evidence.accuse(vertex, "its stored data is wrong", as_relay=False)

    def _audit(self, task: Task, bad: Slice) -> Waiting[None]:
        """Have the slice sent again by the same plan, with every step as a witness."""
        plan = bad.plan
        again: list[tuple[Slice, Bytes | None]] = []
        work = [(plan, [bad.columns])]
        if not (
            yield from self._exchange.transfer(
                task, work, lambda *got: again.append(got), audit=True
            )
        ):
            return
        seed = self._fresh_seed()
        vertices, children = (
            [step.vertex for step in plan.steps],
            [step.children for step in plan.steps],
        )
        testimony = yield from self._exchange.ask(
            vertices, children, Question(task.root, seed, [], self._exchange.epoch_step)
        )
        if testimony is None:
            return
        message = yield from self._true_fingerprints(task, Question(task.root, seed, [bad.columns]))
        expected = self._expected_outputs(plan, message)
        if testimony[0].sent == expected[0]:
            self._progress.accept(*again[0])
        elif silent := self._beliefs.evidence.trace_wrong_bytes(plan, testimony, expected):
            self._beliefs.learn(self._exchange.address(0).stripe, Trouble((silent,), None, None))

    def _expected_outputs(self, plan: Plan, message: Bytes) -> list[bytes]:
        """The true fingerprint of each step's output: the plan, run on the true fingerprints."""

        def stored(node: int) -> Bytes:
            return matmul(self._code.generators[node], message)

        return [output.tobytes() for output in step_outputs(plan.steps, stored)]
