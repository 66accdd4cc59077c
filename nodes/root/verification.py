"""The root's defence against lying nodes: check a result by fingerprints, and find what spoiled it.

Every map is drawn after the bytes that it checks have arrived, so no liar can aim at its kernel.
Each failed check ends with a slice repaired, or a node or a link removed, so the checks end.
"""

import hmac
import math
from functools import partial

import numpy as np

from meshmend.codes.fingerprint import FINGERPRINT_BYTES, fingerprint
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.context import NodeContext
from meshmend.nodes.integrity.answers import Answer
from meshmend.nodes.integrity.consensus import agreed_message, dissenters
from meshmend.nodes.jobs import Job, Read
from meshmend.nodes.notes import Checked
from meshmend.nodes.orders import Question
from meshmend.nodes.planning.plan import Plan, step_outputs
from meshmend.nodes.planning.task import ShortageError, Task
from meshmend.nodes.planning.tree import breadth_first_tree, children_of
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.exchange import Exchange, Share, Waiting
from meshmend.nodes.root.progress import Progress, Slice
from meshmend.nodes.stripe import ColumnRange


class Verification:
    """`tasks` are the job's, by their columns."""

    def __init__(
        self,
        context: NodeContext,
        job: Job,
        tasks: dict[ColumnRange, Task],
        beliefs: Beliefs,
        exchange: Exchange,
        progress: Progress,
    ) -> None:
        self._context = context
        self._job, self._tasks = job, tasks
        self._stripe = job.stripe_in(context.config)
        self._code = self._stripe.code
        self._beliefs = beliefs
        self._exchange = exchange
        self._progress = progress

    def passes(self) -> Waiting[bool]:
        """Whether the result is right. If not, its bad slices are discarded."""
        task = next(iter(self._tasks.values()))  # it holds the fewest rows
        passed = not (yield from self._wrong_ranges(task, list(self._tasks)))
        operation, job = self._exchange.address(0).operation, self._job
        part = {"piece" if isinstance(job, Read) else "coordinate": job.id[1]}
        self._context.act(Checked(operation, job.stripe, passed, **part))
        if passed:
            return True
        wrong = yield from self._wrong_ranges(task, self._progress.spans())
        # Only the root of a plan can audit it. A slice from another's is just fetched again.
        bad = self._progress.discard(wrong)
        if bad and not self._beliefs.evidence.explains(bad[0].plan):
            yield from self._audit(task, bad[0])
        return False

    def _fresh_seed(self) -> bytes:
        moment = repr(self._exchange.address(0)).encode()  # no two epochs have the same
        return hmac.digest(self._context.secrets.seed, moment, "sha256")[:16]

    def _wrong_ranges(self, task: Task, ranges: list[ColumnRange]) -> Waiting[list[ColumnRange]]:
        seed, progress = self._fresh_seed(), self._progress
        message = yield from self._true_fingerprints(task, Question(task.root, seed, ranges))
        right = matmul(self._job.goal(self._stripe).target(self._code), message)
        return [
            span
            for span, expected in zip(ranges, np.hsplit(right, len(ranges)), strict=True)
            if (fingerprint(progress.part(span), seed) != expected[progress.rows_of(span)]).any()
        ]

    def _true_fingerprints(self, task: Task, question: Question) -> Waiting[Bytes]:
        """Those of the stripe's message, decoded from the answers of all its nodes in reach."""
        code, liars = self._code, self._context.config.liars or 0
        while True:
            view = self._beliefs.view_for_questions(self._context.ports_down)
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
        nodes, held = answer.nodes, partial(self._context.disks.rows_held, self._stripe.number)
        shape = len(nodes), self._code.l, FINGERPRINT_BYTES * ranges
        if answer.stored is None or len(answer.stored) != math.prod(shape):
            return {}
        prints = zip(nodes, np.frombuffer(answer.stored, np.uint8).reshape(shape), strict=True)
        return {
            node: rows
            for node, rows in prints
            if task.holders[node] == vertex
            and (vertex != task.root or node == task.own or len(held(node)) == self._code.l)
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
        band = next(band for band in self._tasks if band[0] <= bad.columns[0] < band[1])
        share, exchange = Share(self._tasks[band], band, plan, [bad.columns]), self._exchange
        if (
            yield from exchange.transfer(self._job, [share], lambda *x: again.append(x), audit=True)
        ):
            return
        assert exchange.last_order is not None
        seed, duties = self._fresh_seed(), exchange.last_order.duties
        vertices = [duty.vertex for duty in duties]
        children = [[hop.lower.number for hop in duty.below] for duty in duties]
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
            self._beliefs.learn([silent], self._beliefs.returns)

    def _expected_outputs(self, plan: Plan, message: Bytes) -> list[bytes]:
        """The true fingerprint of each step's output: the plan, run on the true fingerprints."""

        def stored(node: int) -> Bytes:
            return matmul(self._code.generators[node], message)

        return [output.tobytes() for output in step_outputs(plan.steps, stored)]
