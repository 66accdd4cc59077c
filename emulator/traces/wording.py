"""What a trace's records say, in words. The text is not yet safe for a terminal."""

import msgspec

from meshmend.emulator.common.units import format_size, format_time
from meshmend.emulator.recording import records
from meshmend.nodes.notes import Planned

_ADDRESS = ("operation", "stripe", "epoch", "step")
_SHOWN_APART = frozenset({"event", "from", "to", *_ADDRESS})


def describe_run(run: records.RunOpened) -> str:
    sizes = ", ".join(f"{key}={run.code[key]}" for key in ("n", "k", "d", "l", "beta", "M"))
    return (
        f"{run.code['family']} code [{sizes}] on {run.topology['nodes']:,} vertices "
        f"and {run.topology['edges']:,} links"
    )


def picked_rows(first: int, rows: int) -> str:
    picked = f"row {first}" if rows == 1 else f"rows {first} to {first + rows - 1}"
    return f"{picked} of its input"


def describe(record: records.Record) -> str:
    link = f"{record.source} → {record.target}" if isinstance(record, records.OnLink) else ""
    address = ", ".join(f"{key} {getattr(record, key)}" for key in _ADDRESS if hasattr(record, key))
    return "  ".join(filter(None, (link, _details(record), address and f"[{address}]")))


def _details(record: records.Record) -> str:
    match record:
        case records.Sent():
            return _message(record)
        case records.Delivered() | records.Dropped():
            return f"#{record.message} {format_size(record.wire_bytes)}"
        case records.Fault(disk=int()):
            return f"{record.kind} disk {record.disk} on {record.vertex}"
        case records.Fault():
            return f"{record.kind} {' - '.join(record.link) if record.link else record.vertex}"
        case records.PortChanged():
            state = "up" if record.up else "down"
            return f"{record.vertex} learns that its link to {record.port} is {state}"
        case Planned():
            return "; ".join(
                f"{flow.used} for {flow.columns:,} codewords, helpers {', '.join(flow.helpers)}"
                for flow in record.flows
            )
    return " ".join(
        f"{key}={value if isinstance(value, str) else msgspec.json.encode(value).decode()}"
        for key, value in msgspec.to_builtins(record).items()
        if key not in _SHOWN_APART and value is not None
    )


def _message(sent: records.Sent) -> str:
    what = {
        "data": f"data slice {sent.index} ({sent.rows} × {sent.columns:,})",
        "credit": f"credit for {sent.index} slices",
        "repeat": f"request to repeat packet {sent.index}",
    }.get(sent.kind, sent.kind)
    again = " again" if sent.repeat else ""
    damage = f", {sent.damaged_symbols:,} symbols damaged" if sent.damaged_symbols else ""
    size, start = format_size(sent.wire_bytes), format_time(sent.start_ns)
    waits = {"slow start": sent.slow_start_ns, "the window": sent.window_ns}
    held = "".join(f", held {format_time(ns)} by {why}" for why, ns in waits.items() if ns)
    return f"#{sent.message} {what}{again}, {size}{damage}, leaves at {start}{held}"
