"""Everything around the nodes: scenarios, engines, measurement and the command line."""
