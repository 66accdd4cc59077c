"""The folder that `--out` writes, and which of its files are meshmend's own."""
