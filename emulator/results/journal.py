"""Where a strategy's run leaves its records: in the metrics, and in the trace if there is one."""

from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from meshmend.emulator.results.meter import Meter
from meshmend.emulator.results.metrics import Metrics
from meshmend.emulator.results.records import (
    LinkListed,
    MessageRecord,
    Record,
    StrategyClosed,
    VertexListed,
)
from meshmend.emulator.results.result import Operation
from meshmend.errors import InternalError
from meshmend.nodes.config import Config

_ROUNDING = 1e-6  # split repairs have fractional figures


class TraceWriter:
    """JSON Lines, through structlog. Nothing in a line depends on the machine or the date."""

    def __init__(self, file: BinaryIO, *, messages: bool) -> None:
        import structlog

        def render(_logger: object, _level: str, line: structlog.typing.EventDict) -> bytes:
            return msgspec.json.encode({"event": line.pop("event"), **line})

        self.messages = messages
        self._log = structlog.wrap_logger(
            structlog.BytesLogger(file),
            processors=[render],
            wrapper_class=structlog.make_filtering_bound_logger(0),
            context_class=dict,
        ).bind()

    def write(self, time_ns: int, record: Record, **context: str) -> None:
        self._log.info(t_ns=time_ns, **context, **msgspec.to_builtins(record))


def network_records(config: Config) -> Iterator[Record]:
    placement = config.placement
    storing = {placement.names[index] for index in set(placement.table.ravel().tolist())}
    for name, vertex in config.network.vertices.items():
        figures = {field: getattr(vertex, field) for field in vertex.__slots__}
        yield VertexListed(name, name in storing, **figures)
    for (a, b), link in config.network.directed_links().items():
        yield LinkListed(a, b, link.bits_per_second, link.latency_ns, link.cost)


class Journal:
    def __init__(self, config: Config, trace: TraceWriter | None) -> None:
        self.meter = Meter()
        self.wants_messages = trace is not None and trace.messages
        self._strategy = config.policy.strategy
        self._trace = trace
        self._metrics = Metrics(
            self._strategy, config.network, config.columns, real_bytes=config.real_bytes
        )
        self._latest_ns = 0

    def add(self, time_ns: int, record: Record) -> None:
        self._latest_ns = max(self._latest_ns, time_ns)
        self._metrics.add(time_ns, record)
        if self._trace is not None:
            self._trace.write(time_ns, record, strategy=self._strategy)

    def add_message(self, time_ns: int, record: MessageRecord) -> None:
        """Trace a message. Counting it is the engine's job, through `meter`."""
        if self._trace is not None and self.wants_messages:
            self._latest_ns = max(self._latest_ns, time_ns)
            self._trace.write(time_ns, record, strategy=self._strategy)

    def close(self) -> list[Operation]:
        for total in self.meter.totals():
            self.add(self._latest_ns, total)
        self.add(self._latest_ns, StrategyClosed())
        operations = self._metrics.operations()
        for each in operations:
            if each.symbols < each.bound - _ROUNDING:
                raise InternalError(
                    f"the links counted {each.symbols} symbols per codeword for {each.target!r} "
                    f"under {each.strategy}, but its plan cannot do with fewer than {each.bound}"
                )
        return operations
