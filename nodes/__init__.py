"""What runs on a vertex: the node, its link protocol and its planner. No clocks or sockets."""
