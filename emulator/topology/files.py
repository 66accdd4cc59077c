"""Choosing the reader for a topology file."""

from meshmend.emulator.topology.listing import Listing
from meshmend.emulator.topology.readers.edge_list import read_edge_list
from meshmend.emulator.topology.settings import TopologySettings


def read_listing(text: str, file_name: str, settings: TopologySettings) -> Listing:
    return read_edge_list(text)
