"""The engines that drive the nodes, and the parts that they share."""
