"""The floor: the least traffic with which any scheme could do an operation."""
