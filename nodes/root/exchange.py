"""The root's side of one exchange with a tree: a transfer of columns, or a question.

Both are generators, which yield while they wait; `wake` is called when they can go on.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import TypeVar

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.context import NodeContext
from meshmend.nodes.integrity.answers import Answer, open_answer
from meshmend.nodes.interface import JobSpec
from meshmend.nodes.link.frames import Address, Frame, Kind
from meshmend.nodes.link.orders import (
    ColumnRange,
    Matrix,
    Question,
    StepOrder,
    Trouble,
    pack_orders,
    read_trouble,
    slices_of,
)
from meshmend.nodes.notes import Advanced, Flow, Planned, Polled, StepNote, Troubled, spelled
from meshmend.nodes.planning.plan import Plan
from meshmend.nodes.planning.task import Task
from meshmend.nodes.root.beliefs import Beliefs
from meshmend.nodes.root.progress import Slice
from meshmend.nodes.steps.table import StepTable

T = TypeVar("T")
Waiting = Generator[None, None, T]

_SLICES_PER_ADVANCE = 128


class NoiseError(Exception):
    """A message used up its repeats. The message is the reason that the user sees."""


class TreeExchange:
    def __init__(
        self,
        context: NodeContext,
        steps: StepTable,
        beliefs: Beliefs,
        operation: int,
        spec: JobSpec,
        wake: Callable[[], None],
    ) -> None:
        self._context = context
        self._steps = steps
        self._beliefs = beliefs
        self._wake = wake
        self._operation, self._stripe = operation, spec.stripe
        self.epoch_step = spec.epoch_step
        self._epoch = spec.first_epoch - spec.epoch_step
        self._coordinate, self._disk, self._piece = spec.coordinate, spec.disk, spec.piece_number
        self._flows = 0
        self._open: list[Address] = []
        self._due = 0
        self._trouble: Trouble | None = None

    def transfer(
        self,
        task: Task,
        work: Sequence[tuple[Plan, list[ColumnRange]]],
        accept: Callable[[Slice, Bytes | None], None],
        *,
        audit: bool = False,
    ) -> Waiting[bool]:
        """Bring each plan's ranges of columns to `accept`. False if trouble cut that short."""
        self._begin()
        flows, starts, first_step = [], [], 0
        for plan, ranges in work:
            width = plan.slice_columns(self._beliefs.policy.slice_bytes)
            slices = [Slice(span, plan, self._flows) for span in slices_of(ranges, width)]
            orders = self._orders(task, plan, ranges, width, first_step, audited=audit)
            starts.append((first_step, orders, len(slices), partial(_hand_over, accept, slices)))
            flows.append(self._describe(plan, ranges, width, first_step))
            first_step += len(plan.steps)
            self._flows += 1
        what = task.wanted, task.held, audit, flows, self._coordinate, task.also, self._piece
        self._context.act(Planned(self._operation, self._stripe, self._epoch, *what))
        self._due = sum(frames for _step, _orders, frames, _take in starts)
        for start in starts:
            self._start(*start)
        return (yield from self._wait())

    def ask(
        self, vertices: Sequence[str], children: Sequence[Sequence[int]], question: Question
    ) -> Waiting[dict[int, Answer] | None]:
        """The answers of the tree's steps, or None after trouble.

        A spoiled answer puts the link that it came in on in dispute; its subtree is left out.
        """
        self._begin()
        ranges = len(question.ranges)
        self._context.act(Polled(*self.address(0)[:3], ranges, not ranges))
        frames: list[Frame] = []
        self._due = 1
        self._start(
            0, pack_orders(vertices, children, [question] * len(vertices), 0), 1, frames.append
        )
        if not (yield from self._wait()):
            return None
        assert frames[0].body is not None
        answers: dict[int, Answer] = {}
        unopened = [(0, 0, frames[0].body.tobytes())]
        for upper, step, data in unopened:
            key = self._context.secrets.key_with(vertices[step])
            answer = open_answer(data, key, self.address(step), question)
            if answer is None or len(answer.children) != len(children[step]):
                self._beliefs.evidence.dispute(vertices[upper], vertices[step])
                continue
            answers[step] = answer
            unopened += [
                (step, *pair) for pair in zip(children[step], answer.children, strict=True)
            ]
        return answers

    def halt(self) -> None:
        """End the round that is under way, if any."""
        for address in self._open:
            self._steps.abort(address)
        self._open = []

    def address(self, step: int) -> Address:
        return Address(self._operation, self._stripe, self._epoch, step)

    def _begin(self) -> None:
        self._epoch += self.epoch_step
        self._trouble = None

    def _start(self, step: int, orders: Bytes, frames: int, take: Callable[[Frame], None]) -> None:
        if self._trouble is None:
            self._open.append(self.address(step))
            self._steps.start(self.address(step), orders, frames, None, partial(self._hear, take))

    def _hear(self, take: Callable[[Frame], None], frame: Frame) -> None:
        if frame.address not in self._open or self._trouble is not None:
            return
        if frame.kind is Kind.TROUBLE:
            self._trouble = read_trouble(frame)
        else:
            take(frame)
            self._due -= 1
            if frame.index % _SLICES_PER_ADVANCE == _SLICES_PER_ADVANCE - 1:
                columns = _SLICES_PER_ADVANCE * frame.columns
                self._context.act(Advanced(*frame.address[:2], columns))
        if self._trouble is not None or not self._due:
            self._wake()

    def _wait(self) -> Waiting[bool]:
        while self._due and self._trouble is None:
            yield
        self.halt()
        if (trouble := self._trouble) is None:
            return True
        if trouble.noise is not None:
            retries = self._context.config.protection[trouble.noise].retries
            raise NoiseError(
                f"a message on the link {' - '.join(trouble.noise)} did not get through with "
                f"up to {retries} repeats; the noise is too strong for the link code"
            )
        self._beliefs.learn(self._stripe, trouble)
        self._context.act(
            Troubled(self._operation, self._stripe, self._epoch, trouble.links, trouble.missing)
        )
        return False

    def _orders(
        self,
        task: Task,
        plan: Plan,
        ranges: list[ColumnRange],
        width: int,
        first_step: int,
        *,
        audited: bool,
    ) -> Bytes:
        steps, placement = plan.steps, self._context.config.placement
        orders = [
            StepOrder(
                ranges=ranges,
                slice_columns=width,
                rows=step.rows,
                child_rows=[steps[child].rows for child in step.children],
                local=Matrix.of(step.local),
                combine=Matrix.of(step.combine),
                audited=audited,
                work=step.work,
            )
            for step in steps
        ]
        for step, order in zip(steps, orders, strict=True):
            if step.nodes:
                order.nodes = placement.unless_usual(self._stripe, step.vertex, step.nodes)
                order.staged = plan.messages == "copy"
            elif step.work:
                order.nodes = ()
        if self._piece is None:
            orders[0].write = self._disk, steps[0].rows if task.wanted is None else len(task.wanted)
        vertices, children = [step.vertex for step in steps], [step.children for step in steps]
        return pack_orders(vertices, children, orders, first_step)

    def _describe(self, plan: Plan, ranges: list[ColumnRange], width: int, first_step: int) -> Flow:
        shown = self._context.config.show_coefficients
        steps = [
            StepNote(
                step=first_step + index,
                vertex=step.vertex,
                parent=first_step + step.parent if index else None,
                rows=step.rows,
                helps=bool(step.nodes),
                nodes=step.nodes,
                # The bound is for the helpers' messages, and only these matrices tell them.
                local=spelled(step.local) if shown or plan.messages == "steps" else None,
                combine=spelled(step.combine) if shown else None,
            )
            for index, step in enumerate(plan.steps)
        ]
        columns = sum(stop - start for start, stop in ranges)
        return Flow(
            self._flows,
            plan.used,
            plan.search,
            plan.fallback,
            plan.helpers,
            columns,
            width,
            steps,
            plan.nodes,
            plan.messages,
        )


def _hand_over(
    accept: Callable[[Slice, Bytes | None], None], slices: list[Slice], frame: Frame
) -> None:
    accept(slices[frame.index], frame.body)
