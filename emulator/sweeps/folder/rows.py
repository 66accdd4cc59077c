"""A sweep's rows: their columns, and rows.jsonl, which has a line for each as it is finished.

A line is a JSON list with a value for each column, the row's number first. A line that a kill
cut short is no such list, so readers pass over it, and its row is run again.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin, get_type_hints

import msgspec
from msgspec.structs import asdict

from meshmend.emulator.files.output import writing
from meshmend.emulator.results.result import (
    STRIPE_STATES,
    CodeSummary,
    Latency,
    Operation,
    Result,
    TopologySummary,
)

if TYPE_CHECKING:
    import pyarrow as pa

ColumnType = Literal["int64", "float64", "bool", "string"]
Columns = Mapping[str, ColumnType]
Row = Sequence[Any]

PYTHON_TYPES: dict[ColumnType, type] = {"int64": int, "float64": float, "bool": bool, "string": str}
_ROWS_AT_ONCE = 10_000


def saved_rows(path: Path, columns: Columns) -> Iterator[Row]:
    """Each row once, whatever the file has been through."""
    if not path.exists():
        return
    figures = [PYTHON_TYPES[kind] | None for kind in columns.values()][1:]
    decoder = msgspec.json.Decoder(tuple.__class_getitem__((int, *figures)))
    seen = set()
    with path.open("rb") as file:
        for line in file:
            try:
                row = decoder.decode(line)
            except (msgspec.DecodeError, UnicodeDecodeError):
                continue
            if row[0] not in seen:
                seen.add(row[0])
                yield row


def read_rows(path: Path, columns: Columns) -> "pa.Table":
    import pyarrow as pa

    schema = pa.schema({name: pa.type_for_alias(kind) for name, kind in columns.items()})
    rows, batches = saved_rows(path, columns), []
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        batches.append(pa.record_batch(list(zip(*some, strict=True)), schema=schema))
    return pa.Table.from_batches(batches, schema).sort_by("row").combine_chunks()


@contextmanager
def appending(path: Path) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Yield a function that adds rows, and returns once the system has them."""
    encoder = msgspec.json.Encoder()
    with writing(path), path.open("a+b") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")

        def append(rows: Iterable[Row]) -> None:
            file.write(encoder.encode_lines(rows))
            file.flush()

        yield append


def _scalar_type(hint: Any) -> ColumnType | None:
    if get_origin(hint) is Literal:
        return "string"
    if get_origin(hint) in (tuple, dict):
        return None
    types = set(get_args(hint) or [hint]) - {type(None)}
    if types == {int, float}:
        return "float64"
    return next((name for name, kind in PYTHON_TYPES.items() if types == {kind}), None)


def _scalars(struct: type, prefix: str = "") -> dict[str, ColumnType]:
    types = {name: _scalar_type(hint) for name, hint in get_type_hints(struct).items()}
    return {prefix + name: kind for name, kind in types.items() if kind is not None}


_OPERATION = _scalars(Operation)
AFTER_THE_AXES: dict[str, ColumnType] = {
    "repeat": "int64",
    "seed": "int64",
    "error": "string",
    "operation": "int64",
    **_OPERATION,
    "lost_rows": "int64",
    "symbols_per_lost_row": "float64",
    "helper_count": "int64",
    "accused_count": "int64",
    **_scalars(CodeSummary, "code_"),
    **_scalars(TopologySummary, "topology_"),
    "warning": "string",
    "survives": "string",
    **{f"stripes_{state}": "int64" for state in STRIPE_STATES},
    **_scalars(Latency, "healthy_read_"),
    **_scalars(Latency, "degraded_read_"),
}


def figures(result: Result, operation: Operation, lost_rows: int | None) -> dict[str, Any]:
    """`lost_rows` is None in a retrieval or a read."""
    health = next(each for each in result.health if each.strategy == operation.strategy)
    restored = lost_rows if operation.status != "failed" else None
    reads = asdict(operation.read_seconds) if operation.read_seconds else {}
    return {
        **{name: getattr(operation, name) for name in _OPERATION},
        "lost_rows": lost_rows,
        "symbols_per_lost_row": operation.symbols / restored if restored else None,
        "helper_count": len(operation.helpers),
        "accused_count": len(operation.accused),
        **{f"code_{name}": value for name, value in asdict(result.code).items()},
        **{f"topology_{name}": value for name, value in asdict(result.topology).items()},
        "survives": result.survives,
        **{f"stripes_{state}": getattr(health, state) for state in STRIPE_STATES},
        **{
            f"{kind}_read_{name}": value
            for kind, latency in reads.items()
            for name, value in asdict(latency).items()
        },
    }
