"""Ceph's listings of a cluster: the tree as text or JSON, the CRUSH dump, and a decompiled map."""

import json
import re
from typing import Any

from meshmend.emulator.topology.limits import check_marks
from meshmend.emulator.topology.listing import Listing, excerpt, fault
from meshmend.emulator.topology.readers.cluster import plain_output
from meshmend.emulator.topology.readers.crush import Crush, read_crush
from meshmend.emulator.topology.readers.osd_tree import parse_osd_tree

_TREE = re.compile(
    r"^[ \t]*(?:# )?(?i:id[ \t]+(?:class[ \t]+)?weight\b.*\btype[ \t]+name)"
    r"|^[ \t]*-[0-9]+[ \t]+[0-9.]+[ \t].*\b(?:root|host)[ \t]+\S+\s+"
    r"^[ \t]*[0-9]+[ \t].*\sosd\.[0-9]",
    re.M,
)
_MAP = re.compile(r"^[ \t]*(?:device[ \t]+[0-9]+[ \t]+osd\.[0-9]|item osd\.[0-9]+ weight )", re.M)
_JSON = re.compile(
    r'"name"\s*:\s*"osd\.[0-9]+"|"type_id"\s*:\s*[0-9]+\s*,\s*"(?:children|type_name)"'
)
_JSON_START = re.compile(r'\{\s*"')
_OPENING = re.compile(r"(\S+) (\S+?) ?\{")
_REMOVED = re.compile(r"device[0-9]+")  # what Ceph calls an id that no OSD has


def looks_like_ceph(head: str) -> bool:
    head = plain_output(head)
    return any(signature.search(head) for signature in (_TREE, _MAP, _JSON))


def read_ceph(text: str) -> Listing:
    check_marks(text, link=r"osd\.[0-9]")
    text, listing = plain_output(text), Listing()
    if _MAP.search(text):
        crush = _parse_map(text, listing)
    elif not _TREE.search(text) and (start := _JSON_START.search(text)):
        crush = _parse_json(text, start.start(), listing)
    else:
        crush = parse_osd_tree(text, listing)
    return read_crush(crush, listing)


def _add_device(crush: Crush, name: str) -> None:
    if not _REMOVED.fullmatch(name):
        crush.disks.add(name)


def _add_item(crush: Crush, item: str, bucket: str, line: int | None = None) -> None:
    if item in crush.disks or item in crush.buckets:
        crush.put(item, bucket)
    elif _REMOVED.fullmatch(item):
        crush.removed.add(item)
    else:
        message = f"the bucket {excerpt(bucket)} holds {excerpt(item)}, which is not listed"
        raise fault(line, f"{message}; give the whole map")


def _parse_map(text: str, listing: Listing) -> Crush:
    """The text of `crushtool -d`: devices, then blocks of buckets and rules."""
    crush, remarks, items = Crush(), [], []
    block, opened, depth = "", 0, 0
    for number, whole in enumerate(text.split("\n"), 1):
        words = whole.partition("#")[0].split()
        line = " ".join(words)
        if depth:
            if block and words[:1] == ["item"] and words[1:]:
                items.append((words[1], block, number))
            elif block and words and words[0] not in ("id", "alg", "hash", "weight", "}"):
                message = f"{excerpt(line)} has no place in the bucket {excerpt(block)}"
                raise fault(number, f"{message}; correct it, or close the bucket with }}")
            depth += line.count("{") - line.count("}")
        elif opening := _OPENING.fullmatch(line):
            kind, name = opening.groups()
            block, opened, depth = "" if kind in ("rule", "choose_args") else name, number, 1
            crush.has_rules |= kind == "rule"
            if block in crush.buckets:
                raise fault(number, f"two buckets are named {excerpt(name)}; keep one")
            crush.buckets |= {name: kind} if block else {}
        elif words[:1] == ["device"] and words[2:]:
            _add_device(crush, words[2])
            crush.has_classes |= "class" in words[3:]
        elif words[:1] == ["item"] or "{" in line:
            message = f"{excerpt(line)} is not as `crushtool -d` writes it"
            raise fault(number, f"{message}; start a bucket like `host a {{`, then an item a line")
        elif words and words[0] not in ("tunable", "type"):
            remarks.append((number, whole.strip()))
    if depth:
        raise fault(opened, "this block is never closed; give the whole map")
    for item in items:
        _add_item(crush, *item)
    listing.skipped(remarks)
    return crush


def _parse_json(text: str, start: int, listing: Listing) -> Crush:
    try:
        document, end = json.JSONDecoder().raw_decode(text, start)
    except (ValueError, RecursionError) as error:
        message = f"not valid JSON ({getattr(error, 'msg', 'too large or too deep')})"
        raise fault(getattr(error, "lineno", None), f"{message}; give the whole output") from None
    around = text[:start] + "\n" * text.count("\n", start, end) + text[end:]
    lines = enumerate(map(str.strip, around.split("\n")), 1)
    listing.skipped([(number, line) for number, line in lines if line])
    try:
        return _from_dump(document) if "buckets" in document else _from_tree(document)
    except (KeyError, TypeError, AttributeError) as error:
        lack = f"{error} is missing" if isinstance(error, KeyError) else "a field has another form"
        commands = "`ceph osd tree -f json` or `ceph osd crush dump`"
        raise fault(None, f"{lack}; give the whole output of {commands}") from None


def _from_dump(document: dict[str, Any]) -> Crush:
    crush = Crush(has_rules=bool(document.get("rules")))
    devices, buckets = document["devices"], document["buckets"]
    names = {entry["id"]: entry["name"].strip() for entry in (*devices, *buckets)}
    for device in devices:
        _add_device(crush, names[device["id"]])
        crush.has_classes |= bool(device.get("class"))
    crush.buckets = {names[bucket["id"]]: str(bucket["type_name"]) for bucket in buckets}
    for bucket in buckets:
        for item in bucket["items"]:
            _add_item(crush, names.get(item["id"], f"id {item['id']}"), names[bucket["id"]])
    return crush


def _from_tree(document: dict[str, Any]) -> Crush:
    crush, nodes = Crush(), [*document["nodes"], *document.get("stray", ())]
    names = {node["id"]: node["name"].strip() for node in nodes}
    for node in nodes:
        name = names[node["id"]]
        if node["id"] < 0:
            crush.buckets[name] = str(node["type"])
            continue
        crush.disks.add(name)
        crush.has_classes |= bool(node.get("device_class"))
        if node.get("exists") == 0:
            crush.removed.add(name)
        if node.get("status", "up") != "up" or node.get("reweight") == 0:
            crush.down.add(name)
    for node in nodes:
        for child in node.get("children", ()) if node["id"] < 0 else ():
            _add_item(crush, names.get(child, f"id {child}"), names[node["id"]])
    return crush
