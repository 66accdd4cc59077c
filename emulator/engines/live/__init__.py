"""The live engine: a process per vertex, a loopback connection per edge."""
