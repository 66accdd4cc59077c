"""What a file's columns and attributes mean: rates, latencies, prices and positions."""
