"""The controller's side of one vertex: its files, its process, and what waits to be done."""

from collections import deque
from collections.abc import Callable

from msgspec import structs

from meshmend.codes.gf256 import Bytes
from meshmend.emulator.common.log import log
from meshmend.emulator.common.seeds import noise_seed, secrets_of
from meshmend.emulator.engines.interface import Callback
from meshmend.emulator.engines.live.controller.launcher import describe_exit
from meshmend.emulator.engines.live.controller.startup import assignments, possible_roots
from meshmend.emulator.engines.live.protocol import (
    CommandDone,
    Committed,
    Exited,
    Forward,
    Kill,
    Listening,
    ServerCommand,
    SharedSetup,
    Start,
    Timers,
    VertexCommand,
)
from meshmend.emulator.engines.live.vertex.disk import FileDisks, folder_of, read_contents
from meshmend.emulator.hardware.disks import DiskChange, first_contents, rows_of
from meshmend.emulator.scenario.setup import Setup
from meshmend.nodes.interface import Store
from meshmend.nodes.jobs import Repair


class Process:
    """Kills and starts take time, so steps wait their turn, and keep the player's order."""

    def __init__(
        self, vertex: str, setup: Setup, shared: SharedSetup, send: Callable[[ServerCommand], None]
    ) -> None:
        self.vertex = vertex
        self.tcp_port: int | None = None  # while it listens, and no kill is on its way
        self.timers = 0
        self._setup = setup
        self._shared = shared
        self._send = send
        self._exists = self._doomed = False
        self._unanswered: deque[VertexCommand] = deque()
        self._steps: deque[tuple[Callable[[], bool], Callback]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._steps or self._unanswered)

    def install(self, coded: Bytes | None) -> None:
        """Write the vertex's files, and start it for the first time."""
        config, disk = self._setup.config, self._disk()
        disk.folder.mkdir()
        for node in config.placement.nodes_on(self.vertex):
            disk.save(node, first_contents(config, coded, self.vertex, node))
        self._queue(lambda: self._start({}, restarted=False))
        self.when_listening(lambda: None)

    def when_listening(self, then: Callback) -> None:
        self._queue(then, when=lambda: self.tcp_port is not None)

    def restart(self, messages_sent: Callable[[], dict[str, int]], then: Callback) -> None:
        self._queue(lambda: self._start(messages_sent(), restarted=True))
        self.when_listening(then)

    def crash(self, on_kill: Callback, then: Callback) -> None:
        def kill() -> None:
            self.tcp_port, self._doomed = None, True
            self._send(Kill(self.vertex))
            on_kill()

        # A change of the disk must not be lost, nor be made twice.
        self._queue(kill, when=lambda: not any(isinstance(c, DiskChange) for c in self._unanswered))
        self._queue(then, when=lambda: not self._exists)

    def tell(self, command: VertexCommand) -> None:
        self._queue(lambda: self.tell_now(command))

    def tell_now(self, command: VertexCommand) -> None:
        self._unanswered.append(command)
        self._send(Forward(self.vertex, command))

    def change_disk(self, change: DiskChange) -> None:
        self._queue(lambda: self.tell_now(change) if self._exists else self._disk().apply(change))

    def hear(self, item: Listening | CommandDone | Timers | Exited) -> None:
        match item:
            case Listening():
                log("process listening", vertex=self.vertex, tcp_port=item.tcp_port)
                self.tcp_port = item.tcp_port
            case CommandDone():
                self._unanswered.popleft()
            case Timers():
                self.timers = item.count
            case Exited() if self._doomed:
                log("process killed", vertex=self.vertex)
                self._exists = self._doomed = False
                self.timers = 0
                self._unanswered.clear()
            case Exited():
                raise ChildProcessError(
                    f"the process of the vertex {self.vertex!r} {describe_exit(item.status)}, "
                    "though no event crashed it; the machine may be short of memory"
                )
        self._take_steps()

    def collect(self, done: Committed) -> Store:
        """The store, with the bytes that are in the node's file."""
        path = folder_of(self._shared.folder, self._setup.config, self.vertex) / done.file
        data = read_contents(path).data
        path.unlink()
        if isinstance(done.job, Repair):
            data = rows_of(data, done.job.loss)
        return Store(done.operation, done.job, data, done.kept, done.given, done.cut_short)

    def _queue(self, step: Callback, when: Callable[[], bool] = lambda: True) -> None:
        self._steps.append((when, step))
        self._take_steps()

    def _take_steps(self) -> None:
        while self._steps and self._steps[0][0]():
            self._steps.popleft()[1]()

    def _disk(self) -> FileDisks:
        folder = self._shared.folder
        return FileDisks(self.vertex, self._setup.config, lambda _use: None, folder)

    def _start(self, messages_sent: dict[str, int], *, restarted: bool) -> None:
        setup, vertex = self._setup, self.vertex
        config, seed = setup.config, setup.scenario.seed
        secrets = secrets_of(vertex, seed)
        roots = possible_roots(setup)
        partners = config.network.vertices if vertex in roots else roots
        start = Start(
            vertex=vertex,
            secret_seed=secrets.seed,
            keys={} if config.liars is None else {v: secrets.key_with(v) for v in partners},
            noise_seeds={
                port: noise_seed(seed, vertex, port)
                for port in config.network.links[vertex]
                if (vertex, port) in setup.noise
            },
            messages_sent=messages_sent,
            restarted=restarted,
            may_lie=vertex in setup.lying_relays,
            warm_ups=[
                structs.replace(task, jobs=task.jobs[:1])
                for root, task in (assignments(setup) if vertex in roots and not restarted else ())
                if root == vertex
            ],
        )
        self._exists = True
        self._send(start)
