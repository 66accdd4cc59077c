"""The text of `ceph osd tree`, `ceph osd df tree` and `ceph osd crush tree`, old and new."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.cluster import report
from meshmend.emulator.topology.readers.crush import RANKS, Crush

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?(?:e-?[0-9]+)?"
_START = rf"(?:(?P<device_class>[A-Za-z]\S*)\s+)?(?P<weight>{_NUMBER})(?P<gap>\s++)"
_BUCKET = re.compile(rf"\s*-[0-9]+\s+{_START}(?:.*\s)?(?P<item>[A-Za-z][\w-]*\s+\S+)")
_OSD = re.compile(rf"\s*[0-9]+\s+{_START}(?P<usage>.*\s)?(?P<item>osd\.[0-9]+)(?P<state>\s.*)?")
_LIKE_A_ROW = re.compile(
    r"\s*(?:-[0-9]+(?:\s|$)|[0-9]+\s+(?:\S+\s+)?[0-9.]+(?:\s|$)|[0-9]+\s.*osd)"
)
_FRAME = re.compile(r"\s*(?:(?:# )?id\s.*\bweight\b|TOTAL\s|MIN/MAX VAR)", re.I)


class _Row(NamedTuple):
    line: int
    kind: str
    name: str
    weight: float
    gap: int  # the blanks after the weight
    column: int  # where its type or name starts


def parse_osd_tree(text: str, listing: Listing) -> Crush:
    crush, rows, remarks = Crush(), [], []
    for number, line in enumerate(map(str.rstrip, text.split("\n")), 1):
        if match := _OSD.fullmatch(line):
            kind, name = "osd", match["item"]
            _note_state(crush, match)
        elif match := _BUCKET.fullmatch(line):
            kind, name = match["item"].split()
            crush.buckets[name] = kind
        elif _LIKE_A_ROW.match(line):
            message = f"{excerpt(line.strip())} is not a whole row of `ceph osd tree`"
            raise fault(number, f"{message}; save the output to a file, so that no line is broken")
        else:
            remarks += [(number, line.strip())] if line and not _FRAME.match(line) else []
            continue
        weight, column = float(match["weight"].replace(",", ".")), match.start("item")
        rows.append(_Row(number, kind, name, weight, len(match["gap"]), column))
    listing.skipped(remarks)
    is_aligned = any(row.gap > 1 for row in rows)
    parents = (
        _by_indent(rows, [row.gap for row in rows])
        or _by_indent(rows, [row.column if is_aligned else 0 for row in rows])
        or _by_type(rows, listing)
    )
    held = dict.fromkeys((row for row in rows if row.kind != "osd"), 0.0)
    for row, parent in parents.items():
        crush.put(row.name, parent.name)
        held[parent] += row.weight
    short = {row.name for row, weight in held.items() if not _is_full(row, weight)}
    report(listing, "rows may be missing, since these buckets outweigh what they hold", short)
    return crush


def _note_state(crush: Crush, row: re.Match[str]) -> None:
    """`df tree` has the reweight and the status before the name, and `tree` has them after it."""
    words = f"{row['usage'] or ''} {row['state'] or ''}".split()
    reweight = next((word for word in words if re.fullmatch(_NUMBER, word)), "1")
    crush.disks.add(row["item"])
    crush.has_classes |= row["device_class"] is not None
    if "DNE" in words:
        crush.removed.add(row["item"])
    if "down" in words or "destroyed" in words or not reweight.strip("0.,"):
        crush.down.add(row["item"])


def _is_full(bucket: _Row, weight: float) -> bool:
    """Old releases print weights to four digits."""
    return weight > bucket.weight or math.isclose(weight, bucket.weight, rel_tol=2e-3, abs_tol=1e-3)


def _by_indent(rows: Sequence[_Row], indents: Sequence[int]) -> dict[_Row, _Row]:
    """The parent of each row that has one; nothing if these indents do not draw a tree."""
    parents = {}
    above: list[tuple[int, _Row]] = []
    for indent, row in zip(indents, rows, strict=True):
        sibling = indent
        while above and above[-1][0] >= indent:
            sibling = above.pop()[0]
        if sibling != indent and (above or row.kind != "osd"):  # a stray OSD may stand anywhere
            return {}
        if above:
            parent = parents[row] = above[-1][1]
            if RANKS.get(row.kind, 0) >= RANKS.get(parent.kind, math.inf):
                return {}
        elif row.kind == "osd" and row.weight and not parents:
            return {}
        above.append((indent, row))
    return parents if any(row.kind == "osd" for row in parents) else {}


def _by_type(rows: Sequence[_Row], listing: Listing) -> dict[_Row, _Row]:
    """A row is in the last bucket of a higher type whose weight is not yet used up."""
    advice = "save the output of `ceph osd tree` straight to a file"
    parents = {}
    above: list[_Row] = []
    held = dict.fromkeys(rows, 0.0)
    for row in rows:
        if row.kind not in RANKS:
            message = f"without the indentation, the place of type {excerpt(row.kind)} is unknown"
            raise fault(row.line, f"{message}; {advice}")
        while above and (
            RANKS[above[-1].kind] <= RANKS[row.kind]
            or (row.weight and above[-1].weight - held[above[-1]] < row.weight / 2)
        ):
            above.pop()
        if above:
            parents[row] = above[-1]
            held[above[-1]] += row.weight
        above.append(row)
    listing.warnings.append(
        f"the tree's indentation is lost, so it is rebuilt from types and weights; {advice}"
    )
    weightless = {row.name for row in parents if row.kind == "osd" and not row.weight}
    report(listing, "OSDs of weight 0 are put in the host above them, but may be stray", weightless)
    return parents
