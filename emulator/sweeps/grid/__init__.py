"""Which runs a sweep has: its axes, its input files, and their checks."""
