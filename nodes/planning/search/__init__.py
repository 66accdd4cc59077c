"""Which helpers and which tree: searches that count rows, and build no matrices."""
