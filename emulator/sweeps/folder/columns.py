"""The columns of a sweep's table, and an operation's figures under them."""

from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

import msgspec

from meshmend.emulator.results.result import CodeSummary, Operation, Result, TopologySummary
from meshmend.emulator.sweeps.folder.row_log import PYTHON_TYPES, Columns, ColumnType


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
_AFTER_THE_AXES: dict[str, ColumnType] = {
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
}


def table_columns(axes: Columns) -> dict[str, ColumnType]:
    return {"row": "int64", **axes, **_AFTER_THE_AXES}


def figures(result: Result, operation: Operation, lost_rows: int | None) -> dict[str, Any]:
    """`lost_rows` is None in a retrieval."""
    restored = lost_rows if operation.status != "failed" else None
    return {
        **{name: getattr(operation, name) for name in _OPERATION},
        "lost_rows": lost_rows,
        "symbols_per_lost_row": operation.symbols / restored if restored else None,
        "helper_count": len(operation.helpers),
        "accused_count": len(operation.accused),
        **_prefixed("code_", msgspec.structs.asdict(result.code)),
        **_prefixed("topology_", msgspec.structs.asdict(result.topology)),
        "warning": "; ".join(result.warnings) or None,
    }


def _prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in values.items()}
