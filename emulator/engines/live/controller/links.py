"""The controller's side of one link: it has the two ends connect, and cuts them off."""

from meshmend.emulator.engines.interface import Callback
from meshmend.emulator.engines.live.controller.processes import Process
from meshmend.emulator.engines.live.protocol import CutLink, Dial, Linked, Unreachable


class LinkControl:
    def __init__(self, caller: Process, callee: Process) -> None:
        self.session = 0
        self.is_cut = False
        self.broken = False  # by a cut or a crash, and not dialled since
        self._caller, self._callee = caller, callee
        self._ends_up: set[str] = set()
        self._waiting: list[Callback] = []

    @property
    def connecting(self) -> bool:
        return bool(self._waiting)

    def connect(self, then: Callback) -> None:
        """`then` once both ends are up, or once it is clear that they will not be."""
        caller, callee = self._caller, self._callee
        if self.is_cut or not caller.tcp_port or not callee.tcp_port or len(self._ends_up) == 2:
            then()
            return
        self._waiting.append(then)
        if self.broken or not self.session:
            self.session, self.broken = self.session + 1, False
            caller.tell_now(Dial(callee.vertex, callee.tcp_port, self.session))

    def cut(self, timeout_at_ns: int) -> None:
        self.is_cut = True
        for near, far in ((self._caller, self._callee), (self._callee, self._caller)):
            if near.tcp_port:
                near.tell_now(CutLink(far.vertex, self.session, timeout_at_ns))
        self.break_off()

    def break_off(self) -> None:
        self.broken = True
        self._ends_up.clear()
        self._release()

    def hear(self, vertex: str, item: Linked | Unreachable) -> None:
        if self.broken or item.session != self.session:
            return
        if isinstance(item, Unreachable):
            raise ChildProcessError(
                f"the vertex {vertex!r} could not connect to {item.port!r}: {item.error}"
            )
        self._ends_up.add(vertex)
        if len(self._ends_up) == 2:
            self._release()

    def _release(self) -> None:
        waiting, self._waiting = self._waiting, []
        for then in waiting:
            then()
