"""`meshmend trace`: reading a stored trace, and what it shows."""
