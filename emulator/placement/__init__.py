"""Where the nodes of each stripe go, what that survives, and where lost ones may be rebuilt."""
