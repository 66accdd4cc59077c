"""The process of one vertex."""
