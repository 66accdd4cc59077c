"""What a root says about its work."""

import numpy as np
from msgspec import Struct

from meshmend.codes.gf256 import Bytes
from meshmend.nodes.network import Edge

# A stripe and its lost coordinate, or the number of a read's piece; None in a retrieval.
JobId = tuple[int, int | None]


def job_id(stripe: int, coordinate: int | None, piece: int | None) -> JobId:
    return stripe, coordinate if piece is None else piece


class BaseNote(Struct, frozen=True, tag_field="event"):
    operation: int


class StepNote(Struct, frozen=True, omit_defaults=True):
    step: int
    vertex: str
    parent: int | None
    rows: int
    helps: bool
    nodes: tuple[int, ...] = ()  # the coordinates that it reads
    local: list[str] | None = None  # matrices, as `spelled` writes them
    combine: list[str] | None = None


def spelled(matrix: Bytes | None) -> list[str] | None:
    """Each row as a string of hexadecimal bytes."""
    return None if matrix is None else [row.tobytes().hex() for row in matrix]


def matrix_of(rows: list[str] | None) -> Bytes | None:
    return None if rows is None else np.array([bytearray.fromhex(row) for row in rows], np.uint8)


class Flow(Struct, frozen=True):
    """One plan of an epoch. A split repair has several."""

    number: int  # counts the plans of a job
    used: str
    search: str
    fallback: bool
    helpers: tuple[str, ...]
    columns: int
    slice_columns: int
    steps: list[StepNote]
    nodes: tuple[int, ...] = ()  # the helpers' coordinates
    messages: str = "own"  # or "whole", "copy" or "steps"


class Planned(BaseNote, frozen=True, tag="plan"):
    stripe: int
    epoch: int
    wanted: tuple[int, ...] | None
    held: tuple[int, ...]
    audit: bool  # one slice again, to find where it goes wrong
    flows: list[Flow]
    coordinate: int | None = None
    also: tuple[int, ...] = ()  # other lost coordinates that it rebuilds
    piece: int | None = None  # in a read

    @property
    def job(self) -> JobId:
        return job_id(self.stripe, self.coordinate, self.piece)

    @property
    def root(self) -> str:
        return self.flows[0].steps[0].vertex

    def links(self) -> list[Edge]:
        """From each step to its parent."""
        steps = {step.step: step for flow in self.flows for step in flow.steps}
        below = ((step.vertex, step.parent) for step in steps.values())
        return [(name, steps[parent].vertex) for name, parent in below if parent is not None]


class Polled(BaseNote, frozen=True, tag="poll"):
    stripe: int
    epoch: int
    ranges: int
    audit: bool


class Troubled(BaseNote, frozen=True, tag="trouble"):
    stripe: int
    epoch: int
    links: tuple[Edge, ...]
    missing: str | None


class Accused(BaseNote, frozen=True, tag="accuse"):
    vertex: str
    evidence: str


class Disputed(BaseNote, frozen=True, tag="dispute"):
    """The two ends of a link contradict each other, so one of them lies."""

    link: Edge


class JobsStalled(BaseNote, frozen=True, tag="jobs stalled"):
    """The root has nothing left to try. The manager says whether the whole operation is stalled."""

    jobs: list[JobId]
    reason: str
    final: bool = False


class Received(BaseNote, frozen=True, tag="received"):
    """A slice as it reached the root, for an observer who counts its errors."""

    stripe: int
    epoch: int
    step: int
    first_column: int
    data: bytes


class Advanced(BaseNote, frozen=True, tag="advanced"):
    """About this many more columns have reached the root, for a progress bar."""

    stripe: int
    columns: int


TracedNote = Planned | Polled | Troubled | Accused | Disputed
Note = TracedNote | JobsStalled | Received | Advanced
