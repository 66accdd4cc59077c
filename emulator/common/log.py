"""The log of `--verbose`: a line on standard error for each step of a live run or a sweep."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_logger: ContextVar[Any] = ContextVar("logger", default=None)


def is_logging() -> bool:
    return _logger.get() is not None


def log(event: str, **fields: object) -> None:
    if (logger := _logger.get()) is not None:
        logger.info(event, **fields)


@contextmanager
def log_fields(*, start: bool = False, **fields: object) -> Iterator[None]:
    """Add these fields to every line of the block. Nothing is logged unless a block has `start`."""
    logger = _new_logger() if start else _logger.get()
    token = _logger.set(None if logger is None else logger.bind(**fields))
    try:
        yield
    finally:
        _logger.reset(token)


def _new_logger() -> Any:
    import structlog

    processors: list[structlog.typing.Processor] = [
        structlog.processors.TimeStamper("%H:%M:%S.%f", utc=False, key="time"),
        # Values are written as their repr, so a name cannot drive the terminal.
        structlog.processors.KeyValueRenderer(key_order=["time", "event"]),
    ]
    return structlog.wrap_logger(structlog.PrintLogger(sys.stderr), processors=processors)
