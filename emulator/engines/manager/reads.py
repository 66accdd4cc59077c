"""The reads of one operation: their pieces, and when each read is served."""

from collections import Counter
from dataclasses import dataclass

from meshmend.emulator.engines.manager.jobs import OpenJob
from meshmend.emulator.recording.records import Served
from meshmend.emulator.scenario.reads import Reads, split_range
from meshmend.nodes.config import Config
from meshmend.nodes.interface import Piece


@dataclass(slots=True)
class _OpenRead:
    pieces_left: int
    degraded: bool = False


class ReadTable:
    def __init__(
        self, operation: int, root: str, reads: Reads, config: Config, start_ns: int
    ) -> None:
        self.reads = reads
        self.arrived = self.served = 0
        self.operation = operation
        self._start_ns = start_ns
        self._jobs: list[list[OpenJob]] = []  # by read
        self._read_of: list[int] = []  # by piece
        turns: Counter[int] = Counter()
        for read, offset in enumerate(reads.offsets):
            self._jobs.append([])
            blocks = split_range(offset, reads.size, config.code.M, config.columns)
            for stripe, rows, columns in blocks:
                piece = Piece(len(self._read_of), rows, columns)
                job = OpenJob(stripe, None, None, root, 0, turns[stripe], piece=piece)
                self._jobs[read].append(job)
                self._read_of.append(read)
                turns[stripe] += 1
        for job in (job for jobs in self._jobs for job in jobs):
            job.turns = turns[job.stripe]
        self.stripes = len(turns)
        self._open: dict[int, _OpenRead] = {}

    @property
    def next_arrival_ns(self) -> int | None:
        if self.arrived == len(self.reads):
            return None
        return self._start_ns + self.reads.arrivals_ns[self.arrived]

    def arrive(self) -> list[OpenJob]:
        jobs, self._jobs[self.arrived] = self._jobs[self.arrived], []
        self._open[self.arrived] = _OpenRead(len(jobs))
        self.arrived += 1
        return jobs

    def finish(self, piece: Piece, time_ns: int, *, degraded: bool) -> Served | None:
        """The read's record, if this was its last piece."""
        number, reads = self._read_of[piece.number], self.reads
        read = self._open[number]
        read.pieces_left -= 1
        read.degraded |= degraded
        if read.pieces_left:
            return None
        del self._open[number]
        self.served += 1
        latency_ns = time_ns - self._start_ns - reads.arrivals_ns[number]
        where = reads.offsets[number], reads.size
        return Served(self.operation, number, *where, latency_ns, read.degraded)
