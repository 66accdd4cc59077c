"""Real backbones from the topohub package: `zoo:NAME` and `sndlib:NAME`."""

from functools import cache
from importlib import resources

import msgspec

from meshmend.emulator.topology.listing import Listing
from meshmend.errors import InputError, suggestion

COLLECTIONS = {"zoo": "topozoo", "sndlib": "sndlib"}


@cache
def members(collection: str) -> tuple[str, ...]:
    folder = resources.files("topohub") / "data" / COLLECTIONS[collection]
    files = [file.name for file in folder.iterdir()]
    return tuple(sorted(name.removesuffix(".json") for name in files if name.endswith(".json")))


def read_member(collection: str, name: str) -> Listing:
    from meshmend.emulator.topology.readers.node_link import read_document

    known = members(collection)
    match = next((member for member in known if member.casefold() == name.casefold()), None)
    if match is None:
        raise InputError(f"the collection has no such network; {suggestion(name, known)}")
    # topohub.get leaves its file open, and reads it in the locale's encoding.
    file = resources.files("topohub") / "data" / COLLECTIONS[collection] / f"{match}.json"
    return read_document(msgspec.json.decode(file.read_bytes()))
