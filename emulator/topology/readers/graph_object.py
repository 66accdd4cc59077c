"""A networkx graph handed over from Python."""

from typing import Any

from meshmend.emulator.topology.limits import check_size
from meshmend.emulator.topology.listing import Attributes, Listing
from meshmend.errors import InputError


def read_graph_object(graph: Any) -> Listing:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f'must be text, like "ring:12" or a file\'s path, or a networkx graph, '
            f"not {type(graph).__name__}"
        )
    check_size(vertices=len(graph), links=graph.number_of_edges())
    listing = Listing(undirected=not graph.is_directed())
    for node, attributes in graph.nodes(data=True):
        # The caller knows a vertex by its node, so a label must not rename it.
        listing.declare(str(node), {**_with_text_keys(attributes), "label": str(node)})
    for start, end, attributes in graph.edges(data=True):
        listing.link(str(start), str(end), _with_text_keys(attributes))
    return listing


def _with_text_keys(attributes: dict[Any, Any]) -> Attributes:
    return {str(key): value for key, value in attributes.items()}
