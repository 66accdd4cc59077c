"""Networks from generators, collections, files and networkx graphs. Start at `load`."""
