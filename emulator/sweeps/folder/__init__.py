"""What a sweep stores: its manifest, its rows and its table."""
