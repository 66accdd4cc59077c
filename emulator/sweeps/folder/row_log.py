"""rows.jsonl: a line for each finished row, in the order in which they came.

A line is a JSON list with a value for each column, the row's number first. A line that a kill
cut short is no such list, so readers pass over it, and its row is run again.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from meshmend.emulator.files.output import writing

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
