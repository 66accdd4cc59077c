"""The cluster manager: it knows where every node is, and has lost ones rebuilt."""
