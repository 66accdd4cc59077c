"""The root's defence against lying nodes: check a result by fingerprints, and find what spoiled it.

Every map is drawn after the bytes that it checks have arrived, so no liar can aim at its kernel.
Each failed check ends with a slice repaired, or a node or a link removed, so the checks end.
"""

import hmac
from collections.abc import Sequence

import numpy as np

from meshmend.codes.fingerprint import FINGERPRINT_BYTES, fingerprint
from meshmend.codes.gf256 import Bytes
from meshmend.codes.kernel import matmul
from meshmend.nodes.consensus import agreed_message, dissenters
from meshmend.nodes.dry_run import step_outputs
from meshmend.nodes.duty import Station
from meshmend.nodes.knowledge import Knowledge
from meshmend.nodes.orders import Question, Run
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.planning.task import ShortageError, Task
from meshmend.nodes.planning.tree import breadth_first_tree, children_of
from meshmend.nodes.poll import Answer
from meshmend.nodes.progress import Progress
from meshmend.nodes.rounds import Piece, Rounds, Waiting


class Inspection:
    def __init__(
        self, station: Station, knowledge: Knowledge, rounds: Rounds, progress: Progress
    ) -> None:
        self._station = station
        self._code = station.config.code
        self._knowledge = knowledge
        self._rounds = rounds
        self._progress = progress

    def passes(self, task: Task) -> Waiting[bool]:
        """Whether the result is right. If not, its bad slices are discarded."""
        if not (yield from self._wrong_runs(task, [(0, self._progress.columns)])):
            return True
        pieces = self._progress.pieces()
        wrong = yield from self._wrong_runs(task, [piece.run for piece in pieces])
        bad = [piece for piece in pieces if piece.run in wrong]
        self._progress.discard(bad)
        if bad and not self._explained(bad[0].plan):
            yield from self._audit(task, bad[0])
        return False

    def _fresh_seed(self) -> bytes:
        moment = repr(self._rounds.address(0)).encode()  # no two rounds have the same
        return hmac.digest(self._station.secrets.seed, moment, "sha256")[:16]

    def _wrong_runs(self, task: Task, runs: list[Run]) -> Waiting[set[Run]]:
        seed = self._fresh_seed()
        message = yield from self._true_fingerprints(task, Question(task.root, seed, runs))
        right = self._wanted_rows(task, message)
        data = self._progress.data
        assert data is not None
        return {
            (start, stop)
            for (start, stop), expected in zip(runs, np.hsplit(right, len(runs)), strict=True)
            if not np.array_equal(fingerprint(data[:, start:stop], seed), expected)
        }

    def _wanted_rows(self, task: Task, message: Bytes) -> Bytes:
        if task.wanted is None:
            return message
        return matmul(self._code.generators[task.coordinate(task.root)][list(task.wanted)], message)

    def _true_fingerprints(self, task: Task, question: Question) -> Waiting[Bytes]:
        """Those of the stripe's message, decoded from the answers of all its nodes in reach."""
        code, liars = self._code, self._station.config.liars or 0
        while True:
            view = self._knowledge.view_for_questions()
            tree = breadth_first_tree(view, view.nearest_first(task.candidates))
            vertices = [branch.vertex for branch in tree]
            answers = yield from self._rounds.ask(vertices, children_of(tree), question)
            if answers is None:
                continue
            prints = {
                task.coordinate(vertices[step]): np.frombuffer(answer.stored, np.uint8).reshape(
                    code.l, -1
                )
                for step, answer in answers.items()
                if vertices[step] in task.holders
                and answer.stored is not None
                and len(answer.stored) == code.l * FINGERPRINT_BYTES * len(question.runs)
            }
            in_part = task.root in task.holders and len(task.held) < code.l
            own = prints.pop(task.coordinate(task.root), None) if in_part else None
            if (message := agreed_message(code, prints, liars)) is not None:
                self._accuse_dissenters(task, prints, own, message)
                return message
            if len(answers) == len(tree):  # no answer was spoiled, so no other route can help
                raise ShortageError(
                    f"too few honest answers: {len(prints)} nodes gave fingerprints, "
                    f"and {code.k + liars} must agree"
                )

    def _accuse_dissenters(
        self, task: Task, prints: dict[int, Bytes], own: Bytes | None, message: Bytes
    ) -> None:
        wrong = [task.holders[node] for node in dissenters(self._code, prints, message)]
        if own is not None:
            held = list(task.held)
            right = matmul(self._code.generators[task.coordinate(task.root)][held], message)
            wrong += [] if np.array_equal(own[held], right) else [task.root]
        for vertex in wrong:
            self._knowledge.accuse(vertex, "its stored data is wrong", as_relay=False)

    def _explained(self, plan: Plan) -> bool:
        """Whether the plan used something that later plans already avoid."""
        steps = plan.steps
        return self._knowledge.distrusts(
            vertices={step.vertex for step in steps},
            helpers={step.vertex for step in steps if step.local is not None},
            links={(step.vertex, steps[step.parent].vertex) for step in steps[1:]},
        )

    def _audit(self, task: Task, bad: Piece) -> Waiting[None]:
        """Have the slice sent again by the same plan, with every step as a witness."""
        plan = bad.plan
        again: list[tuple[Piece, Bytes | None]] = []
        work = [(plan, [bad.run])]
        if not (
            yield from self._rounds.transfer(task, work, lambda *got: again.append(got), audit=True)
        ):
            return
        seed = self._fresh_seed()
        vertices, children = (
            [step.vertex for step in plan.steps],
            [step.children for step in plan.steps],
        )
        testimony = yield from self._rounds.ask(vertices, children, Question(task.root, seed, []))
        if testimony is None:
            return
        message = yield from self._true_fingerprints(task, Question(task.root, seed, [bad.run]))
        expected = self._expected_outputs(task, plan, message)
        if testimony[0].sent == expected[0]:
            self._progress.accept(*again[0])
        else:
            self._judge(plan, testimony, expected)

    def _expected_outputs(self, task: Task, plan: Plan, message: Bytes) -> list[bytes]:
        """The true fingerprint of each step's output: the plan, run on the true fingerprints."""

        def stored(vertex: str) -> Bytes:
            return matmul(self._code.generators[task.coordinate(vertex)], message)

        return [output.tobytes() for output in step_outputs(plan.steps, stored)]

    def _judge(self, plan: Plan, testimony: dict[int, Answer], expected: Sequence[bytes]) -> None:
        """Follow the wrong bytes down from the root, to where they start or the stories differ."""
        index = 0
        while True:
            step = plan.steps[index]
            inputs = zip(step.children, testimony[index].received, strict=False)
            wrong = next(((child, got) for child, got in inputs if got != expected[child]), None)
            if wrong is None:
                self._knowledge.accuse(
                    step.vertex, "right bytes went in, wrong ones came out", as_relay=True
                )
                return
            index, got = wrong
            if index not in testimony:
                return  # its answer was spoiled, which is a dispute already
            if testimony[index].sent is None:
                self._knowledge.avoid(step.vertex, plan.steps[index].vertex)
                return
            if testimony[index].sent != got:
                self._knowledge.dispute(step.vertex, plan.steps[index].vertex)
                return
