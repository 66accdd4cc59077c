"""The flow engine: the same manager and planner, with each plan moved as a fluid."""
