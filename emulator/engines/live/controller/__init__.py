"""The live engine's first process: it starts the others, plays the events and keeps the books."""
